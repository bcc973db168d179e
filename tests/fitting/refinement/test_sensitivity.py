from dataclasses import replace

import numpy as np
import pytest

from fnarx_cli.compiled.opcodes import Op
from fnarx_cli.fitting.refinement import sensitivity
from fnarx_cli.fitting.refinement.problem import with_coefficients
from fnarx_cli.fitting.refinement.sensitivity import Linearisation, coefficients_of
from fnarx_cli.model.forecast import forecast
from tests.plain import PlainTrace, random_design, random_model

HISTORY, STEPS = 72, 150


@pytest.mark.parametrize("seed", range(4))
def test_the_analytic_sensitivities_equal_finite_differences(seed, monkeypatch):
    monkeypatch.setattr(sensitivity, "_CHUNK", 64)
    model, design = random_model(seed, guarded=seed % 2, shared=True), random_design(seed, [STEPS + 1])

    def response(coefficients):
        moved = replace(model, equations=with_coefficients(model.equations, coefficients))
        result = forecast(moved, design, init="data", warmup=1, jobs=1)
        return np.column_stack([result[name][0] for name in model.outputs])

    linear, start = Linearisation(model.equations), coefficients_of(model.equations)
    channels = {name: design.read(name, 0) for name in "uv"} | {"p": np.full(STEPS + 1, design.parameters["p"][0])}
    trace = PlainTrace(channels | dict(zip(model.outputs, response(start).T, strict=True)))
    signals = {s: np.array([trace.at(s, t) for t in range(1 - HISTORY, STEPS + 1)], float) for s in linear.signals}
    residuals, gradient = np.random.default_rng(0).normal(size=(STEPS, 2)), np.zeros(len(start))
    jacobian = np.concatenate(list(linear.chunks(signals, HISTORY, residuals, 1, gradient)))

    for direction in np.random.default_rng(1).normal(size=(4, len(start))):
        difference = (response(start + 1e-8 * direction) - response(start - 1e-8 * direction))[1:] / 2e-8
        np.testing.assert_allclose(jacobian @ direction, difference, atol=1e-5)
    np.testing.assert_allclose(gradient, np.einsum("to,top->p", residuals, jacobian), atol=1e-9)


def test_every_operation_of_a_derived_channel_is_among_those_whose_derivative_is_checked():
    looped = Linearisation(random_model(0, shared=True).equations).signals
    checked = {signal.op for signal in looped if not isinstance(signal, str)}
    assert checked == {op for op in Op if op < Op.FILTER}
