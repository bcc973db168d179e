"""fastcan and SysIdentPy behind one interface: rank the terms, estimate the first few, forecast.

Each library's own one-call fit takes one series and one number of terms. Its steps are called here one by one, so
that no window spans two traces, one ranking serves several sizes, and the ranking may use a sample of the rows.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from .traces import Trace


class Fastcan:
    name = "fastcan"
    couples_outputs = True

    def rank(self, traces: Sequence[Trace], lags: int, degree: int, terms: int, rows: int) -> Any:
        """For each output, the channels and the delays of its best terms, best first."""
        from fastcan import FastCan
        from fastcan.narx import make_poly_features, make_poly_ids, make_time_shift_features, make_time_shift_ids, tp2fd

        inputs, outputs = traces[0].inputs.shape[1], traces[0].outputs.shape[1]
        shifts = make_time_shift_ids(inputs + outputs, lags, [True] * inputs + [False] * outputs)
        products = make_poly_ids(len(shifts), degree)
        windows = [make_time_shift_features(np.c_[trace.inputs, trace.outputs], shifts) for trace in traces]
        windows, targets = _sample_rows(windows, traces, lags, rows)
        candidates = make_poly_features(windows, products)
        selector = FastCan(min(terms, len(products)), verbose=0)
        return [tp2fd(shifts, products[selector.fit(candidates, target).indices_]) for target in targets.T]

    def estimate(self, ranking: Any, terms: int, traces: Sequence[Trace]) -> Any:
        from fastcan.narx import NARX

        narx = NARX(
            feat_ids=np.vstack([channels[:terms] for channels, _ in ranking]),
            delay_ids=np.vstack([delays[:terms] for _, delays in ranking]),
            output_ids=np.repeat(np.arange(len(ranking), dtype=np.int32), len(ranking[0][0][:terms])),
        )
        return narx.fit(**sessions(traces))

    def refine(self, narx: Any, traces: Sequence[Trace], evaluations: int) -> Any:
        """Minimise the forecast error, starting from the present coefficients."""
        start = np.r_[narx.coef_, narx.intercept_]
        return copy.deepcopy(narx).fit(**sessions(traces), coef_init=start, max_nfev=evaluations, x_scale="jac")

    def forecast(self, narx: Any, inputs: np.ndarray, first_window: np.ndarray) -> np.ndarray:
        unused = len(first_window) - narx.max_delay_
        return np.vstack([first_window[:unused], narx.predict(inputs[unused:], y_init=first_window[unused:])])


class SysIdentPy:
    name = "sysidentpy"
    couples_outputs = False

    def rank(self, traces: Sequence[Trace], lags: int, degree: int, terms: int, rows: int) -> Any:
        """A FROLS model with its terms in order, and no coefficients yet."""
        from sysidentpy.basis_function import Polynomial
        from sysidentpy.model_structure_selection import FROLS
        from sysidentpy.parameter_estimation import LeastSquares

        inputs = traces[0].inputs.shape[1]
        frols = FROLS(
            ylag=lags,
            xlag=lags if inputs == 1 else [list(range(1, lags + 1))] * inputs,
            order_selection=False,
            n_terms=terms,
            estimator=LeastSquares(),
            basis_function=Polynomial(degree),
        )
        frols.n_inputs = inputs
        frols.regressor_code = frols.regressor_space(inputs)
        windows, targets = self._rows(frols, traces, rows)
        candidates = frols.basis_function.fit(windows, max_lag=0)
        padded = np.vstack([np.zeros((lags, 1)), targets])  # it drops a first window from the targets
        _, frols.pivv, _ = frols.error_reduction_ratio(candidates, padded, min(terms, candidates.shape[1]))
        return frols

    def estimate(self, ranking: Any, terms: int, traces: Sequence[Trace]) -> Any:
        frols = copy.copy(ranking)
        frols.pivv = ranking.pivv[:terms]
        frols.final_model = frols.regressor_code[frols.pivv]
        windows, targets = self._rows(frols, traces, None)
        regressors = frols.basis_function.fit(windows, max_lag=0, predefined_regressors=frols.pivv)
        frols.theta = frols.estimator.optimize(regressors, targets)
        return frols

    def forecast(self, frols: Any, inputs: np.ndarray, first_window: np.ndarray) -> np.ndarray:
        return frols.predict(X=_advanced(inputs), y=first_window)

    def _rows(self, frols: Any, traces: Sequence[Trace], rows: int | None) -> tuple[np.ndarray, np.ndarray]:
        from sysidentpy.utils.information_matrix import build_lagged_matrix

        windows = [
            build_lagged_matrix(_advanced(trace.inputs), trace.outputs, frols.xlag, frols.ylag, "NARMAX")
            for trace in traces
        ]
        return _sample_rows(windows, traces, frols.ylag, rows)


PEERS = {library.name: library for library in (Fastcan(), SysIdentPy())}


def sessions(traces: Sequence[Trace]) -> dict[str, Any]:
    """The traces as arguments of fastcan's ``NARX.fit``."""
    return {
        "X": np.vstack([trace.inputs for trace in traces]),
        "y": np.vstack([trace.outputs for trace in traces]),
        "session_sizes": [len(trace) for trace in traces],
    }


def _advanced(inputs: np.ndarray) -> np.ndarray:
    """SysIdentPy's lags start at 1. One step early, it sees the present input, as the other tools do."""
    return np.vstack([inputs[1:], inputs[-1:]])


def _sample_rows(
    windows: Sequence[np.ndarray], traces: Sequence[Trace], lags: int, rows: int | None
) -> tuple[np.ndarray, np.ndarray]:
    whole = np.vstack([each[lags:] for each in windows])
    targets = np.vstack([trace.outputs[lags:] for trace in traces])
    if rows is None or rows >= len(whole):
        return whole, targets
    chosen = np.sort(np.random.default_rng(0).choice(len(whole), rows, replace=False))
    return whole[chosen], targets[chosen]
