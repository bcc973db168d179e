"""The training kernels, against the forecast of the finished model and against finite differences."""

import numpy as np
import pytest

from fnarx_cli import Config, Design, Model
from fnarx_cli.compiled.network import Kind, Step
from fnarx_cli.executor import Threads
from fnarx_cli.fitting.learning.batches import make_batches
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.descent import Objective, Work
from fnarx_cli.fitting.learning.hysteresis import with_damage, with_hysteresis
from fnarx_cli.fitting.learning.linear import linear_network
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
    design = Design.from_arrays(1.0, {"u": u, "v": v}, {"y": y, "z": z + 40})
    features = {"memory": 3, "delays": {"v": 5}}
    channels = Channels.of(Training(design), Config(preset="paper", features=features, learn=learn, coupled=True))

    def objective(network):
        return Objective(channels, network, make_batches(channels, channels.training.whole), threads, Work())

    def shaken(network):
        free = np.array([link.shrink is not None and not link.weight for link in network.links])
        spread = 0.08 if learn.get("damage") else 0.01
        return network.with_weights(network.weights + free * spread * rng.normal(size=len(free)))

    network = with_hysteresis(channels, linear_network(channels))
    network = with_damage(channels, network) if learn.get("damage") else network
    network = shaken(with_states(channels, network) if learn.get("states") else network)
    return objective(shaken(with_features(objective(network), learn["features"], rng)))


@pytest.fixture(params=KINDS)
def objective(request):
    with Threads(1) as threads:
        yield random_objective(request.param, threads)


def test_the_kernel_forecasts_what_the_plain_twin_makes_of_the_finished_model(objective):
    channels, (batch,) = objective.channels, objective.batches
    member, design = channels.member(objective.network), channels.training.design
    model = Model(1.0, ("u", "v"), (), {}, member.equations, {}, {}, {}, learned=member.learned)
    count = int((batch.steps == Step.FORECAST).sum())
    inputs = {name: design.read(name, 0) for name in "uv"}
    expected, _ = plain_forecast(model, inputs, {name: design.read(name, 0, 0, STEPS - count) for name in "yz"})
    table = objective.tables.evaluate(objective.network.weights, batch)
    for name, column in zip("yz", objective.tables.forecasts, strict=True):
        centre, spread = channels.scales[name]
        np.testing.assert_allclose(centre + spread * table[-STEPS:, column], expected[name], rtol=0, atol=1e-9)


def test_the_analytic_sensitivities_equal_finite_differences(objective):
    tables, weights, (batch,) = objective.tables, objective.network.weights, objective.batches
    table, residuals = tables.evaluate(weights, batch), np.random.default_rng(1).normal(size=batch.counted.shape)
    gradient, jacobian = tables.differentiate(weights, table, residuals, 1, np.ones_like(residuals))
    for column, index in enumerate(tables.free):
        step = 1e-9 * (np.arange(len(weights)) == index)
        difference = (tables.evaluate(weights + step, batch) - tables.evaluate(weights - step, batch)) / 2e-9
        np.testing.assert_allclose(jacobian[:, :, column], difference[:, tables.forecasts], atol=2e-5, rtol=1e-4)
    np.testing.assert_allclose(gradient, np.einsum("to,top->p", residuals, jacobian), atol=1e-8)
    scaled = tables.differentiate(weights, table, residuals, 3, residuals[::3])[1]
    np.testing.assert_array_equal(scaled, jacobian[::3] * residuals[::3, :, None])


def test_those_networks_have_rows_of_every_kind():
    with Threads(1) as threads:
        functions = {row.function for learn in KINDS for row in random_objective(learn, threads).network.rows}
    assert functions == {kind.name.lower() for kind in Kind}
