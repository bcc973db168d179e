import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from fnarx_cli.data.design import Design
from fnarx_cli.errors import InputError
from fnarx_cli.features.derived import parse_channels, steps_in
from fnarx_cli.fitting.training.design import Training

X = np.array([1.0, 3.0, -4.0, -3.5, 0.0, 9.0])
COUNT = np.arange(1, 7)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("integrate(x)", cumulative_trapezoid(X, dx=0.5, initial=0)),
        ("differentiate(x)", [0, 4, -14, 1, 7, 18]),
        ("signed_square(x)", X * abs(X)),
        ("x ** 3 - 2 * x / 4 + 1", X**3 - X / 2 + 1),
        ("power(x, 0.5)", np.sign(X) * np.sqrt(abs(X))),
        ("product(x, 'a b', sign(x))", 2 * abs(X) * X),
        ("stop(x, 2)", [1, 2, -2, -1.5, 2, 2]),
        ("play(x, 2)", [0, 1, -2, -2, -2, 7]),
        ("lowpass(x, 1e-9)", X),
        ("lowpass(x, 1e15)", np.full(len(X), X[0])),
        ("running_mean(x)", np.cumsum(X) / COUNT),
        ("running_rms(x)", np.sqrt(np.cumsum(X**2) / COUNT)),
        ("running_mean(x, 0.5)", [1, 2, -0.5, -3.75, -1.75, 4.5]),
        ("running_max(x, 1.0)", [1, 3, 3, 3, 0, 9]),
        ("running_min(x)", np.minimum.accumulate(X)),
    ],
)
def test_a_derived_channel_has_its_textbook_values_in_every_trace(text, expected):
    training = Training(Design.from_arrays(0.5, {"x": [X, X], "a b": [2 * X, 2 * X]}))
    signal = parse_channels({"d": text}, ["x", "a b"], 0.5)["d"]
    np.testing.assert_allclose(training.values(signal), np.tile(expected, 2), atol=1e-14)


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"d": "integrat(x)"}, "Did you mean integrate"),
        ({"d": "integrate(xx)"}, "no channel xx"),
        ({"d": "__import__('os').getcwd()"}, "only channels, numbers"),
        ({"d": "x.real"}, "only channels, numbers"),
        ({"d": "stop(x)"}, r"write stop\(channel, number\)"),
        ({"d": "stop(x, -1)"}, "above 0"),
        ({"d": "x / 0"}, "division by zero"),
        ({"d": "x * 1e999"}, "not finite"),
        ({"d": "x ^ 2"}, r"\*\* for a power"),
        ({"d": "3"}, "names no channel"),
        ({"d": "abs(x"}, "not an expression"),
        ({"d": "abs(e)", "e": "abs(d)"}, "by way of itself"),
        ({"x": "abs(x)"}, "already has a channel x"),
        ({"d0": "x"} | {f"d{k + 1}": f"d{k} * d{k}" for k in range(60)}, "more than 200 operations"),
    ],
)
def test_a_bad_expression_is_refused_with_its_key(derived, message):
    with pytest.raises(InputError, match=rf"data\.derived\.\w+: .*{message}"):
        parse_channels(derived, ["x"], 0.5)


def test_a_memory_that_is_whole_but_for_rounding_counts_as_whole():
    assert [steps_in(0.07, 0.01), steps_in(1.5, 0.005), steps_in(0.071, 0.01), steps_in(0, 0.1)] == [7, 300, 8, 0]
