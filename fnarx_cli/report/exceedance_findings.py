"""A probability of exceedance in words and rows: the answer, what it rests on, and what to worry about."""

from collections.abc import Callable, Iterator

import numpy as np

from fnarx_cli.errors import listing
from fnarx_cli.features.quantity import Quantity
from fnarx_cli.reliability.evidence import Probability
from fnarx_cli.reliability.exceedance import Exceedance
from fnarx_cli.reliability.fragility import Fragility
from fnarx_cli.reliability.population import ASSUMED_ERROR, uncalibrated
from fnarx_cli.report.faults import poor_search
from fnarx_cli.report.numbers import counted, number, percent

_FEW_EXCEEDANCES = 10
_FEW_RUNS = 20
_VERY_WIDE = 3  # times the estimate
_CURVE_ROWS = 12
_MUCH_EXTRAPOLATION = 0.2  # of the exceedances
_OTHER_UNIT = 3.0  # a ratio of peaks; a metre is 3.3 feet
_MUCH_RATE = 0.05  # of the rate, that may lie beyond the cases
_ROUNDING = 1e-6  # that of float32


def events(found: Exceedance) -> dict[str, Probability]:
    """Each limit, and any of them if there are several, by name."""
    each = {str(event.limits[0]): event for event in found.limits}
    return each | {"any of these": found.any} if len(each) > 1 else each


def span(low: float, high: float) -> str:
    """An interval, with as many digits as tell its ends apart."""
    if number(low) != number(high) or low == high:
        return f"{number(low)} to {number(high)}"
    return f"{low:.6g} to {high:.6g}"


def answer_rows(found: Exceedance) -> list[list[str]]:
    rows = [["limit", "probability", "95% interval", "with sampling error", "forecasts beyond", "extrapolating"]]
    for name, event in events(found).items():
        intervals = span(event.low, event.high), span(event.population_low, event.population_high)
        share = percent(event.extrapolating / event.forecast_exceedances) if event.forecast_exceedances else "-"
        rows.append([name, number(event.probability), *intervals, f"{event.forecast_exceedances:,}", share])
    return rows


def rate_name(found: Exceedance) -> str:
    return "annual rate" if found.hazard else "rate"


def rate_rows(found: Exceedance) -> list[list[str]]:
    """None without weights or a hazard curve."""
    rows = [["limit", rate_name(found), "95% interval", "with sampling error", "return period"]]
    for name, event in events(found).items():
        if event.rate is None:
            return []
        own, wider = (event.rate_low, event.rate_high), (event.population_rate_low, event.population_rate_high)
        intervals = (span(low or 0, high or 0) for low, high in (own, wider))
        rows.append([name, number(event.rate), *intervals, number(1 / event.rate) if event.rate else "-"])
    return rows


def headline(found: Exceedance) -> str:
    """The answer for the one limit, or for any of several."""
    event, many = found.any, len(found.limits) > 1
    name = f"exceeding any of the {len(found.limits)} limits" if many else str(event.limits[0])
    what, (value, low, high) = "probability" if event.rate is None else rate_name(found), _answer(event)
    return f"The {what} of {name} is {number(value)}, with a 95% interval of {span(low, high)}."


def method(found: Exceedance) -> str:
    population, results = found.population, found.results
    cases = f"{counted(len(population), 'trace')} of {population.source}"
    if population.independent != len(population):
        cases = f"{len(population):,} cases ({counted(population.independent, 'trace')} of {population.source})"
    corrected = f", corrected by {counted(len(results.draw.drawn), 'run')} of the simulator" if results else " alone"
    hazard = f" The rates follow from the hazard curve in {found.hazard.source}." if found.hazard else ""
    if population.weights is not None and not hazard:
        hazard = " A rate is the sum of the weights that exceed, and a probability is their share."
    return f"From the forecasts of {cases}{corrected}.{hazard}"


def grounds(found: Exceedance) -> Iterator[str]:
    """What the intervals cover, and what they do not."""
    if collapses := int(found.population.collapsed.sum()):
        yield f"{collapses:,} of the forecasts collapse. A collapse exceeds every limit."
    if results := found.results:
        runs = results.draw.drawn
        wrong = (f"{event.wrong_forecasts} on the wrong side of {event.limits[0]}" for event in found.limits)
        unbiased = ", so the estimate has no bias whatever the model's faults" * (results.coarse_step is None)
        yield (
            f"The runs were drawn at random, most of them near a limit{unbiased}. Of the {len(runs)}, the model had "
            f"{listing(wrong, 3)}."
        )
        if results.draw.training_runs:
            trained = counted(len(results.draw.training_runs), "trace")
            yield f"{trained} trained the model. These count with their true peaks, and are no part of the draw."
        if len(runs) + len(results.draw.training_runs) < len(found.population):
            yield (
                "The 95% interval covers the luck of the draw. No draw can rule out a few exceedances among the many "
                "traces that the model puts far from the limit."
            )
    else:
        errors = (
            "errors like those on held-out training traces"
            if found.population.calibrated
            else f"assumed errors of about {ASSUMED_ERROR:.0%}"
        )
        where = " where the model extrapolates" if found.population.calibrated else ", which this model may well have"
        yield (
            f"The 95% interval moves every forecast to the same end of its own interval. It covers {errors}, even "
            f"if all fall one way, but not larger ones{where}."
        )
    yield (
        "The interval with sampling error also allows for the inputs being a random sample of "
        f"{found.population.independent:,}. Neither covers errors of the simulator, or in the choice of the inputs."
    )


def worries(found: Exceedance) -> list[str]:
    """The gravest first."""
    return [*_of_peaks(found), *_of_runs(found), *_of_forecasts(found), *_of_events(found)]


def _of_peaks(found: Exceedance) -> Iterator[str]:
    """Results that are too far from the forecasts, or too near, to be what they are taken for."""
    for name, quantity in found.population.quantities.items():
        (true, forecast), output = found.drawn_peaks(name), quantity.outputs[0]
        if quantity.kind == "residual" or not len(
            ratios := np.abs(true / np.where(forecast, forecast, np.nan))[np.abs(forecast) > 0]
        ):
            continue
        if not 1 / _OTHER_UNIT < (ratio := float(np.median(ratios))) < _OTHER_UNIT:
            yield (
                f"The simulator's {_values_of(name, quantity)} are typically {number(ratio)} times the forecast ones. "
                f"If they are in another unit than the model's, state it with --read-runs units.{output}=UNIT."
            )
            return
        elif np.allclose(ratios, 1, rtol=0, atol=_ROUNDING):
            yield (
                f"The runs' {_values_of(name, quantity)} are the forecast ones, to rounding. Unless the model is "
                "exact, --runs names a forecast, which checks nothing. Give the simulator's results."
            )
            return


def _values_of(name: str, quantity: Quantity) -> str:
    return f"peaks of {name}" if name in quantity.outputs else f"values of {quantity}"


def _of_runs(found: Exceedance) -> Iterator[str]:
    if results := found.results:
        if results.coarse_step:
            yield (
                f"The results have a time step of {results.coarse_step:g} s, and the model {found.model.dt:g} s. They "
                "miss the peaks between their samples, so the estimate is too low. Record them at the model's step."
            )
        open_ = np.isnan(np.sum([results.outcomes(event.limits) for event in found.limits], axis=0))
        if ids := [trace.id for trace, unknown in zip(results.draw.drawn, open_, strict=True) if unknown]:
            yield (
                f"The simulator failed on {counted(len(ids), 'run')} ({listing(ids, 5)}) before every limit was "
                "decided. Each counts as exceeding, and the interval reaches down to cover that none did."
            )
        if len(results.draw.drawn) < min(_FEW_RUNS, len(found.population) - len(results.draw.training_runs)):
            yield f"With fewer than {_FEW_RUNS} runs, the interval is itself uncertain. Draw more."
    elif not found.population.calibrated:
        yield (
            f"{uncalibrated(found.model, found.population)} The interval assumes errors of about {ASSUMED_ERROR:.0%}. "
            "A draw of fnarx suggest checks them."
        )


def _of_forecasts(found: Exceedance) -> Iterator[str]:
    if not found.results and (poor := poor_search(found.model)):
        yield f"{poor} Correct the estimate with a draw of fnarx suggest --limit."
    for mark, fate in (("diverged", "count as exceeding"), ("guarded", "count by their bounded peaks")):
        if count := int(getattr(found.population, mark).sum()):
            fate = (
                "were given even odds in the draw" if found.results else f"{fate}; the interval covers either outcome"
            )
            yield f"Forecasts marked as {mark}, {count:,} of {len(found.population):,}, {fate}."


def _of_events(found: Exceedance) -> Iterator[str]:
    outside = [
        f"{percent(event.extrapolating / event.forecast_exceedances)} for {event.limits[0]}"
        for event in found.limits
        if event.extrapolating > _MUCH_EXTRAPOLATION * event.forecast_exceedances
    ]
    if outside and not found.results:
        yield (
            f"Many exceedances lie outside the training range, where the interval may not hold: {listing(outside, 3)}. "
            "Check them with a draw of fnarx suggest --limit."
        )
    what = "probability" if found.any.rate is None else "rate"
    checks: dict[str, Callable[[Probability], object]] = {
        f"the interval is wider than the {what}. Draw more runs, or improve the model.": lambda event: (
            found.results and _width(event) > 1
        ),
        f"the interval is over {_VERY_WIDE} times as wide as the {what}. A draw of fnarx suggest --limit narrows it.": (
            lambda event: not found.results and _width(event) > _VERY_WIDE
        ),
        f"fewer than {_FEW_EXCEEDANCES} traces exceed. Go by the interval with sampling error.": lambda event: (
            _exceedances(found, event) < _FEW_EXCEEDANCES
        ),
        "the weakest cases exceed too, and weaker inputs count for nothing, so the rate may be too low. Add weaker "
        "cases.": lambda event: (event.rate_below_cases or 0) > _MUCH_RATE * (event.rate or 0),
        "the strongest cases stand for all stronger inputs, and not all of them exceed, so the rate may be too low. "
        "Add stronger cases.": lambda event: (event.rate_above_cases or 0) > _MUCH_RATE * (event.rate or 0),
        "the lognormal's median lies outside the inputs' range. Add traces there with --scale.": lambda event: (
            event.fragility and event.fragility.median and not event.fragility.median_in_range
        ),
    }
    for text, applies in checks.items():
        if names := [name for name, event in events(found).items() if applies(event)]:
            yield f"{'Every limit' if len(names) == len(events(found)) > 1 else listing(names, 3)}: {text}"


def _answer(event: Probability) -> tuple[float, float, float]:
    """The rate if there is one, or else the probability; and its interval."""
    if event.rate is None:
        return event.probability, event.low, event.high
    return event.rate, event.rate_low or 0, event.rate_high or 0


def _width(event: Probability) -> float:
    value, low, high = _answer(event)
    return (high - low) / value if value else 0.0


def _exceedances(found: Exceedance, event: Probability) -> float:
    weighted = found.population.weights is not None
    return event.forecast_exceedances if weighted else event.probability * len(found.population)


def lognormal(curve: Fragility) -> str:
    if curve.median is None:
        return "No lognormal curve fits these outcomes."
    median = f"{number(curve.median)} {curve.unit or ''}".rstrip()
    shape = f"falls with {curve.measure}. It " * curve.falling
    return f"The fitted lognormal {shape}has a median of {median} and a dispersion of {number(curve.dispersion)}."


def lognormal_rows(found: Exceedance) -> list[list[str]]:
    curves = {name: event.fragility for name, event in events(found).items() if event.fragility}
    unit = next(iter(curves.values())).unit
    rows = [["limit", f"median{f' ({unit})' if unit else ''}", "dispersion", "lognormal curve"]]
    for name, curve in curves.items():
        shape = "none fits" if curve.median is None else "falls" if curve.falling else "rises"
        rows.append([name, number(curve.median), number(curve.dispersion), shape])
    return rows


def fragility_rows(curve: Fragility) -> list[list[str]]:
    heading = [curve.measure + (f" ({curve.unit})" if curve.unit else ""), "traces", "probability", "95% interval"]
    shares = [(part, part.estimate) for part in curve.bins]
    return [
        heading,
        *([number(p.value), f"{p.traces:,}", number(e.probability), span(e.low, e.high)] for p, e in shares),
    ]


def curve_rows(found: Exceedance, output: str) -> list[list[str]]:
    limit, rates = found.limited[output], found.any.rate is not None
    points = found.curve(output, found.levels(output, _CURVE_ROWS), rates=rates)
    levels = f"{output} {'above' if limit.side == '>' else 'below'}{f' ({limit.unit})' if limit.unit else ''}"
    heading = [levels, rate_name(found) if rates else "probability", "95% interval"]
    return [heading, *([f"{level:g}", number(at.probability), span(at.low, at.high)] for level, at in points.items())]
