"""The training kernels, against the forecast of the finished model and against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from fnarx_cli import Config, Design, Model
from fnarx_cli.compiled.network import Kind, Step
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.learning.batches import make_batches
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.hysteresis import with_damage, with_hysteresis
from fnarx_cli.fitting.learning.linear import linear_network
from fnarx_cli.fitting.learning.member import as_member
from fnarx_cli.fitting.learning.network import ONE, Row, fixed, learned, number
from fnarx_cli.fitting.learning.objective import Objective, Work
from fnarx_cli.fitting.learning.smooth import with_features, with_states
from fnarx_cli.fitting.training.design import Training
from tests.plain import plain_forecast

STEPS = 160
KINDS = [
    {"stops": 2, "springs": 2, "damage": True, "features": 2},
    {"stops": 1, "springs": 1, "hysteresis_on": "inputs", "features": 2, "states": True},
    {"stops": 1, "friction": True, "features": 1, "integrates": True},
    {"bouc_wen": 2, "features": 1, "limits": {"y": [-0.02, 0.02], "z": [None, 40.0]}},
]


def random_objective(learn, threads):
    """Two outputs, one of them far from zero, and a late input; with small random weights on every link."""
    rng = np.random.default_rng(0)
    u, v, y, z = np.sin(np.cumsum(rng.uniform(0, 0.6, (4, STEPS)), axis=1)) * np.linspace(0.3, 2, STEPS)
    inputs, outputs = {"u": [u, -u], "v": [v, v]}, {"y": [y, -y], "z": [z + 40, 40 - z]}
    design = Design.from_arrays(1.0, inputs, outputs, parameters={"p": [1.0, 3.0]})
    features = {"memory": 3, "delays": {"v": 5}}
    channels = Channels.of(
        Training(design),
        Config(preset="paper", data={"parameters": ["p"]}, features=features, learn=learn, coupled=True),
    )

    def objective(network):
        return Objective(channels, network, make_batches(channels, channels.training.whole), threads, Work())

    def shaken(network):
        free = np.array([link.shrink is not None and not link.weight for link in network.links])
        spread = 0.04 if learn.get("damage") else 0.01
        return network.with_weights(network.weights + free * spread * rng.normal(size=len(free)))

    network = with_hysteresis(channels, linear_network(channels))
    network = with_damage(channels, network) if learn.get("damage") else network
    network = shaken(with_states(channels, network) if learn.get("states") else network)
    network = with_numbers(network) if learn.get("damage") else network
    return objective(shaken(with_features(objective(network), rng)))


def with_numbers(network):
    """A number that a parameter scales and two places share, and a hidden state whose pole stays stable."""
    rows = [
        number("log_p", "log", fixed("p", 0, 0.1), learned(ONE, 0, 2.0)),
        number("level", "exp", learned("log_p", 0, 0.5), learned(ONE, 0, -1.0)),
        number("pole", "smooth", learned("level", 0, 2.0)),
        Row("slip", "stop", "slip", (fixed("y.displacement", 0), fixed("level", 0))),
        Row(
            "steel",
            "steel",
            "steel",
            (
                fixed("y.displacement", 0),
                *(fixed("y.displacement", lag) for lag in (2, 3)),
                fixed("slip", 1),
                fixed("slow", 1),
                *(fixed(name, 0) for name in ("level", "log_p", "pole")),
            ),
        ),
        Row("kept", "state", "product", (fixed("slow", 1), fixed("pole", 0))),
        Row("slow", "state", "sum", (fixed("kept", 0), learned("slip", 0, 0.3), learned("steel", 0, 0.1))),
    ]
    return network.extended(rows, {"y": [learned("slip", 1, 0.01)], "z": [learned("slow", 1, 0.01)]})


@pytest.fixture(params=KINDS)
def objective(request):
    with Threads(1) as threads:
        yield random_objective(request.param, threads)


def test_the_kernel_forecasts_what_the_plain_twin_makes_of_the_finished_model(objective):
    channels, (batch,) = objective.channels, objective.batches
    member, design = as_member(channels, objective.network), channels.training.design
    model = Model(1.0, ("u", "v"), ("p",), {}, member.equations, {}, {}, {}, learned=member.learned)
    count = int((batch.steps == Step.FORECAST).sum()) // 2
    inputs = {name: design.read(name, 1) for name in "uv"} | {"p": np.full(STEPS, 3.0)}
    expected, _ = plain_forecast(model, inputs, {name: design.read(name, 1, 0, STEPS - count) for name in "yz"})
    table = objective.tables.evaluate(objective.weights, batch)
    for name, column in zip("yz", objective.tables.forecasts, strict=True):
        centre, spread = channels.scales[name]
        np.testing.assert_allclose(centre + spread * table[-STEPS:, column], expected[name], rtol=0, atol=1e-9)


def test_the_analytic_sensitivities_equal_finite_differences(objective):
    tables, weights, (batch,) = objective.tables, objective.weights, objective.batches
    table, residuals = tables.evaluate(weights, batch), np.random.default_rng(1).normal(size=batch.counted.shape)
    gradient, jacobian = tables.differentiate(weights, batch, table, residuals, 1, np.ones_like(residuals))
    for column, step in enumerate(1e-9 * np.eye(len(weights))):
        difference = (tables.evaluate(weights + step, batch) - tables.evaluate(weights - step, batch)) / 2e-9
        np.testing.assert_allclose(jacobian[:, :, column], difference[:, tables.forecasts], atol=2e-5, rtol=1e-4)
    np.testing.assert_allclose(gradient, np.einsum("to,top->p", residuals, jacobian), atol=1e-8)
    scaled = tables.differentiate(weights, batch, table, residuals, 3, residuals[::3])[1]
    np.testing.assert_array_equal(scaled, jacobian[::3] * residuals[::3, :, None])


def test_the_backward_pass_gives_the_gradient_and_an_estimate_of_the_curvature(objective):
    tables, weights, (batch,) = objective.tables, objective.weights, objective.batches
    table, (residuals, scales) = (
        tables.evaluate(weights, batch),
        np.random.default_rng(1).normal(size=(2, *batch.counted.shape)),
    )
    expected, jacobian = tables.differentiate(weights, batch, table, residuals, 1, scales)
    gradient, rows = tables.sketch(weights, batch, table, residuals, scales, 200)
    np.testing.assert_allclose(gradient, expected, rtol=1e-9, atol=1e-9)
    curvature = np.einsum("top,toq->pq", jacobian, jacobian)
    sizes = np.sqrt(np.outer(np.diag(curvature), np.diag(curvature))) + 1e-300
    np.testing.assert_allclose(rows.T @ rows / sizes, curvature / sizes, atol=0.08)


def test_a_pull_of_nothing_is_the_forecast_and_a_whole_pull_is_the_one_step_prediction(objective):
    def forecast(network, steps=None):
        other = replace(objective, network=network)
        return other.tables.evaluate(other.weights, other.batches[0], steps)[:, other.tables.forecasts]

    network, (batch,) = objective.network, objective.batches
    np.testing.assert_allclose(forecast(network.pulled(0.0)), forecast(network), atol=1e-12)
    assert network.with_weights_of(network.pulled(0.3)) == network
    for t in np.flatnonzero(batch.steps == Step.FORECAST)[40::90]:
        one_step = np.where(np.arange(len(batch.steps)) == t, batch.steps, np.minimum(batch.steps, Step.GIVEN))
        np.testing.assert_allclose(forecast(network.pulled(1.0))[t], forecast(network, one_step)[t], atol=1e-12)


def test_those_networks_have_rows_of_every_kind():
    with Threads(1) as threads:
        functions = {row.function for learn in KINDS for row in random_objective(learn, threads).network.rows}
    assert functions == {kind.name.lower() for kind in Kind}
