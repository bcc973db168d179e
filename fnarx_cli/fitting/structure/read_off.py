"""Outputs that are read off the others, such as accelerations and shears: nothing reads them back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fnarx_cli.arrays import Indices, Matrix
from fnarx_cli.config.schema import Config
from fnarx_cli.executor import Threads
from fnarx_cli.features.banks import CHANGES, FilterBank
from fnarx_cli.features.derived import Signal
from fnarx_cli.fitting.paper.equations import bounded
from fnarx_cli.fitting.paper.lars import Problem, forward
from fnarx_cli.fitting.training.design import Stretches, Training
from fnarx_cli.fitting.training.memory import require_memory
from fnarx_cli.fitting.training.scoring import Scorer
from fnarx_cli.model.model import Equation, Member, Window
from fnarx_cli.model.plan import compile_members

_ROWS = 30_000
_MOST_TERMS = 80
_LEFT = 1.02  # the fewest terms are kept whose error is within this factor of the least
_RIDGE = 1e-9


def with_all_outputs(
    training: Training, config: Config, member: Member, outputs: Sequence[str], stretches: Stretches, threads: Threads
) -> Member:
    """The member with an equation for each of the outputs that it lacks.

    Each is a sparse sum of the member's own forecasts, learned channels and inputs, of their first two differences,
    and of those times a parameter. It is fitted to forecasts and not to true values, so it knows their faults.
    """
    wanted = [name for name in outputs if name not in member.outputs]
    readable = _readable(training, config, member)
    windows = [Window(name, signal, 0, "custom", CHANGES) for name, signal in readable.items()]
    parameters = [name for name in config.data.parameters or () if not training.is_constant(name)]
    scalers = [Window(name, name, 0, "custom", _standardising(training, name)) for name in parameters]
    count = len(CHANGES) * len(windows)
    terms = np.array(
        [[-1, k] for k in range(count)] + [[k, count + p] for p in range(len(scalers)) for k in range(count)]
    )
    require_memory({"the number of outputs or parameters": 8 * len(terms) * (3 * len(terms) + 4096) * threads.jobs})
    products = _products(training, config, member, windows, scalers, wanted, stretches, threads)
    means = products[0, 1:] / products[0, 0]
    covariance = products[1:, 1:] / products[0, 0] - np.outer(means, means)
    spreads = np.sqrt(np.maximum(np.diag(covariance)[: len(terms)], 1e-300))
    correlations = covariance[: len(terms), : len(terms)] / np.outer(spreads, spreads)
    usable = spreads > 1e-7 * np.abs(means[: len(terms)]) + 1e-100

    def equation(number: int) -> Equation:
        at = len(terms) + number
        problem = Problem(
            correlations.__getitem__, usable, covariance[at, : len(terms)] / spreads, covariance[at, at], _RIDGE
        )
        path = forward(problem, _MOST_TERMS)
        left = np.maximum(covariance[at, at] - np.cumsum([0.0, *path.projections**2]), 1e-14 * covariance[at, at])
        chosen = path.order[: int(np.argmax(left <= _LEFT * left[-1]))]
        coefficients = path.coefficients(len(chosen)) / spreads[chosen] if len(chosen) else np.zeros(0)
        constant = float(means[at] - coefficients @ means[chosen])
        found = _without_unused(
            Equation(wanted[number], (*windows, *scalers), terms[chosen], coefficients, constant, 0)
        )
        return bounded(found, training, np.tile([0.0, np.inf], (found.starts[-1], 1)), config.guard, False)

    equations = {each.output: each for each in (*member.equations, *map(equation, range(len(wanted))))}
    return replace(member, equations=tuple(equations[name] for name in outputs))


def _readable(training: Training, config: Config, member: Member) -> dict[str, Signal]:
    """The signals that vary in time, without a structure's single springs and what only serves to compute others."""
    summed = any(channel.role == "plastic" for channel in member.learned)
    roles = (
        ("elastic", "plastic", "force", "load")
        if summed
        else ("stop", "spring", "bouc_wen", "feature", "state", "force")
    )
    windows = [window for equation in member.equations for window in equation.used_windows]
    derived = {window.channel: window.signal for window in windows if not isinstance(window.signal, str)}
    inputs = [name for name in training.design.inputs if config.data.inputs is None or name in config.data.inputs]
    names = [*inputs, *member.outputs, *(channel.name for channel in member.learned if channel.role in roles)]
    return {name: name for name in names} | derived


def _standardising(training: Training, parameter: str) -> FilterBank:
    values = training.values(parameter)[training.edges[:-1]]
    return FilterBank(np.array([[1 / values.std()]]), np.array([-values.mean() / values.std()]))


def _products(
    training: Training,
    config: Config,
    member: Member,
    windows: list[Window],
    scalers: list[Window],
    wanted: list[str],
    stretches: Stretches,
    threads: Threads,
) -> Matrix:
    """The weighted sums of products of [1, terms, wanted outputs]. A run counts the less, the worse its forecast."""
    scorer = Scorer.of(training, training.after(stretches, member.memory), member.outputs, config)
    signals = [window.signal for window in windows]
    plan, parts = compile_members([member], signals), scorer.stretches
    errors = np.empty(len(parts))
    for group in scorer.groups:
        errors[group] = np.median(scorer.group_errors(plan, group), axis=0)
    sizes = np.mean([(each := training.variances(name, None)) / np.median(each) for name in wanted], axis=0)
    weights = scorer.weights[parts.traces] / sizes[parts.traces] / (errors + 2 * np.median(errors) + 1e-12)
    every = 1 + int(parts.lengths.sum()) // _ROWS

    def of_group(group: Indices) -> Matrix:
        recorded = scorer.start(plan, group).forecast(training.lanes(plan.inputs, parts[group]), signals)[
            -len(signals) :
        ]
        total = np.zeros((1 + len(CHANGES) * len(signals) * (1 + len(scalers)) + len(wanted),) * 2)
        for lane in np.flatnonzero(weights[group] > 0).tolist():
            start, length = parts.starts[group[lane]], parts.lengths[group[lane]]
            steps = np.arange(2 + lane % every, length, every)
            steps = steps[~np.isin(start + steps, np.concatenate([training.missing(name) for name in wanted]))]
            features = (recorded[:, lane, steps[:, None] + np.arange(-2, 1)] @ CHANGES.weights.T).transpose(1, 0, 2)
            features = features.reshape(len(steps), len(CHANGES) * len(signals))
            scaled = [
                features * (w.bank.weights[0] * training.values(w.signal)[start] + w.bank.offsets) for w in scalers
            ]
            truths = [training.values(name)[start + steps] for name in wanted]
            rows = np.column_stack([np.ones(len(steps)), features, *scaled, *truths])
            total += weights[group[lane]] * (rows.T @ rows)
        return total

    return np.asarray(sum(threads.map(of_group, scorer.groups)))


def _without_unused(equation: Equation) -> Equation:
    """Without the windows that no term reads."""
    used = {id(window) for window in equation.used_windows} or {id(equation.windows[0])}
    kept = np.repeat([id(window) in used for window in equation.windows], np.diff(equation.starts))
    numbers = np.append(np.cumsum(kept) - 1, -1)
    return replace(equation, windows=tuple(w for w in equation.windows if id(w) in used), terms=numbers[equation.terms])
