import numpy as np
import pytest

from fnarx_cli.compiled.opcodes import INDICES, OP, Op
from fnarx_cli.model import forecaster
from fnarx_cli.model.forecast import forecast
from fnarx_cli.model.plan import compile_members
from tests.plain import filtering_model, plain_forecast, random_design, random_learned_model, random_model

LENGTHS = [260, 31, 200, 45, 90, 33, 8, 64, 120, 50]


def model_of(seed):
    if seed == 9:
        return filtering_model(seed)
    return random_model(seed, guarded=seed % 2) if seed < 6 else random_learned_model(seed, seed % 2, members=seed - 5)


@pytest.mark.parametrize("seed", range(10))
def test_the_kernel_equals_its_plain_twin_on_random_models(seed, monkeypatch):
    monkeypatch.setattr(forecaster, "_SPAN_SAMPLES", 1)  # a span of one tile, so that long traces cross spans
    model, design = model_of(seed), random_design(seed, LENGTHS)
    result = forecast(model, design, init="data", warmup=1 + seed % 6)
    for trace in (0, 1, 6, 9):
        inputs = {name: design.read(name, trace) for name in model.inputs}
        inputs["p"] = np.full(LENGTHS[trace], design.parameters["p"][trace])
        given = {name: design.read(name, trace, 0, 1 + seed % 6) for name in model.outputs}
        expected, acted = plain_forecast(model, inputs, given)
        for name in model.outputs:
            assert np.isfinite(expected[name]).all()
            np.testing.assert_allclose(result[name][trace], expected[name], rtol=0, atol=1e-11)
        assert result.summary.guarded[trace] == acted


def test_the_random_models_take_every_route_through_the_kernel():
    plans = [compile_members(model_of(seed).members) for seed in range(10)]
    assert {op for plan in plans for code in (plan.ahead, plan.loop) for op in code[:, OP]} == set(Op)
    by_fourier = {row[INDICES] <= plan.tile for plan in plans for row in plan.ahead if row[OP] == Op.FILTER}
    assert by_fourier == {True, False}
