import logging
import math

import pytest

from fnarx_cli.data.conform import conform
from fnarx_cli.data.design import Design
from fnarx_cli.data.units import conversion
from fnarx_cli.errors import InputError


@pytest.mark.parametrize(
    ("unit", "target", "scale"),
    [
        ("g", "m/s^2", 9.80665),
        ("G", "cm/s/s", 980.665),
        ("m/s²", "g", 1 / 9.80665),
        ("g", "kg", 1e-3),
        ("gal", "m s-2", 0.01),
        ("CM/SEC", "m/s", 0.01),
        ("MM", "m", 1e-3),
        ("kN·m", "Nm", 1000),
        ("(kN-m)", "MNm", 1e-3),
        ("in/s2", "m/s**2", 0.0254),
        ("rpm", "rad/s", math.pi / 30),
        ("deg", "rad", math.pi / 180),
        ("%", "-", 0.01),
        ("widgets", "widgets", 1),
    ],
)
def test_units_convert_as_engineers_mean_them(unit, target, scale):
    assert conversion(unit, target) == pytest.approx((scale, 0))


def test_temperatures_are_shifted():
    assert conversion("°C", "K") == pytest.approx((1, 273.15))


@pytest.mark.parametrize(("unit", "target"), [("m", "s"), ("rpm", "Hz"), ("widgets", "m"), ("m*9**9**9", "m")])
def test_what_has_no_sure_factor_is_not_converted(unit, target):
    assert conversion(unit, target) is None


def test_channels_take_the_models_names_roles_and_units(values, caplog):
    table = Design.from_arrays(
        1, {" ACC ": [1, 2], "Drift": [3, 4], "spare": [0, 0], "k": [5, 5]}, units={" ACC ": "g"}
    )
    with caplog.at_level(logging.INFO):
        design = conform(table, ["acc"], ["drift"], ["k"], {"acc": "m/s^2", "drift": "m"})
    assert values(design) == {"acc": [[9.80665, 19.6133]], "drift": [[3, 4]]}
    assert (list(design.outputs), design.parameters["k"].tolist()) == (["drift"], [5])
    assert "converted from g to m/s^2" in caplog.text


def test_only_a_lone_nameless_channel_stands_in_for_a_lone_input(values):
    assert values(conform(Design.from_arrays(1, {"column2": [1]}), ["acc"], [], [], {})) == {"acc": [[1]]}
    for channels in ({"vel": [1]}, {"column1": [1], "column2": [2]}):
        with pytest.raises(InputError, match=f"no channel acc. It has: {', '.join(channels)}"):
            conform(Design.from_arrays(1, channels), ["acc"], [], [], {})


@pytest.mark.parametrize(
    ("inputs", "parameters", "units", "message"),
    [
        (["u"], [], {"u": "m/s"}, "u is in m, which cannot be converted to m/s"),
        (["AB"], [], {}, "could mean any of Ab, aB"),
        (["u", "U"], [], {}, "both mean"),
        (["Ab"], ["u"], {}, "varies within trace 0"),
        (["u"], ["mass"], {}, "no parameter mass"),
    ],
)
def test_a_design_that_does_not_fit_is_refused(inputs, parameters, units, message):
    design = Design.from_arrays(1, {"u": [1, 2], "Ab": [1, 2], "aB": [1, 2]}, units={"u": "m"})
    with pytest.raises(InputError, match=message):
        conform(design, inputs, [], parameters, units)
