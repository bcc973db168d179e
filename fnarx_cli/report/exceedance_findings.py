"""A probability of exceedance in words and rows: the answer, what it rests on, and what to worry about."""

from collections.abc import Iterator

import numpy as np

from fnarx_cli.errors import listing
from fnarx_cli.reliability.exceedance import Exceedance, Probability
from fnarx_cli.reliability.fragility import Fragility
from fnarx_cli.reliability.population import ASSUMED_ERROR
from fnarx_cli.report.numbers import counted, number, percent

_FEW_EXCEEDANCES = 10
_FEW_RUNS = 20
_CURVE_ROWS = 12
_MUCH_EXTRAPOLATION = 0.2  # of the exceedances
_OTHER_UNIT = 3.0  # a ratio of peaks; a metre is 3.3 feet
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
    rows = [["limit", "probability", "95% interval", "with sampling error", "forecasts above", "extrapolating"]]
    for name, event in events(found).items():
        intervals = span(event.low, event.high), span(event.population_low, event.population_high)
        share = percent(event.extrapolating / event.forecast_exceedances) if event.forecast_exceedances else "-"
        rows.append([name, number(event.probability), *intervals, f"{event.forecast_exceedances:,}", share])
    return rows


def method(found: Exceedance) -> str:
    traces, results = f"{counted(len(found.population), 'trace')} of {found.population.source}", found.results
    if results is None:
        return f"From the forecasts of {traces} alone."
    return f"From the forecasts of {traces}, corrected by {counted(len(results.draw.drawn), 'run')} of the simulator."


def grounds(found: Exceedance) -> Iterator[str]:
    """What the intervals cover, and what they do not."""
    if results := found.results:
        runs = results.draw.drawn
        wrong = (f"{event.wrong_forecasts} on the wrong side of {event.limits[0]}" for event in found.limits)
        yield (
            "The runs were drawn at random, most of them near a limit, so the estimate has no bias whatever the "
            f"model's faults. Of the {len(runs)}, the model had {listing(wrong)}."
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
            f"The 95% interval moves every peak to the same end of its own interval. It covers {errors}, even if all "
            f"fall one way, but not larger ones{where}."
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
    for output in found.population.peaks:
        true, forecast = found.drawn_peaks(output)
        if not len(ratios := true[forecast > 0] / forecast[forecast > 0]):
            continue
        if not 1 / _OTHER_UNIT < (ratio := float(np.median(ratios))) < _OTHER_UNIT:
            yield (
                f"The simulator's peaks of {output} are typically {number(ratio)} times the forecast ones. If they are "
                f"in another unit than the model's, state it with --read-runs units.{output}=UNIT."
            )
        elif np.allclose(ratios, 1, rtol=0, atol=_ROUNDING):
            yield (
                f"The runs' peaks of {output} are the forecast ones, to rounding. Unless the model is exact, --runs "
                "names a forecast, which checks nothing. Give the simulator's results."
            )


def _of_runs(found: Exceedance) -> Iterator[str]:
    if results := found.results:
        if results.failed:
            yield (
                f"The simulator failed on {counted(len(results.failed), 'run')} ({listing(results.failed, 5)}). Each "
                "counts as exceeding, and the interval reaches down to cover that none did."
            )
        if len(results.draw.drawn) < min(_FEW_RUNS, len(found.population) - len(results.draw.training_runs)):
            yield f"With fewer than {_FEW_RUNS} runs, the interval is itself uncertain. Draw more."
    elif not found.population.calibrated:
        yield (
            f"The model is not calibrated, so the interval assumes errors in the peaks of about {ASSUMED_ERROR:.0%}. "
            "Fit it with intervals: true, or check it with a draw of fnarx suggest."
        )


def _of_forecasts(found: Exceedance) -> Iterator[str]:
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
            f"Many exceedances lie outside the training range, where the interval may not hold: {listing(outside)}. "
            "Check them with a draw of fnarx suggest --limit."
        )
    for name, event in events(found).items():
        if found.results and event.high - event.low > event.probability > 0:
            yield f"{name}: the interval is wider than the probability. Draw more runs, or improve the model."
        if event.probability * len(found.population) < _FEW_EXCEEDANCES:
            yield f"{name}: fewer than {_FEW_EXCEEDANCES} traces exceed. Go by the interval with sampling error."
        if event.fragility and event.fragility.median and not event.fragility.median_in_range:
            yield f"{name}: the lognormal's median lies outside the inputs' range. Add traces there with --scale."


def lognormal(curve: Fragility) -> str:
    if curve.median is None:
        return "No rising lognormal curve fits these outcomes."
    median = f"{number(curve.median)} {curve.unit or ''}".rstrip()
    return f"The fitted lognormal has a median of {median} and a dispersion of {number(curve.dispersion)}."


def fragility_rows(curve: Fragility) -> list[list[str]]:
    heading = [curve.measure + (f" ({curve.unit})" if curve.unit else ""), "traces", "probability", "95% interval"]
    shares = [(part, part.estimate) for part in curve.bins]
    return [
        heading,
        *([number(p.value), f"{p.traces:,}", number(e.probability), span(e.low, e.high)] for p, e in shares),
    ]


def curve_rows(found: Exceedance, output: str) -> list[list[str]]:
    unit = found.model.units.get(output)
    points = found.curve(output, found.levels(output, _CURVE_ROWS))
    heading = [f"{output} above{f' ({unit})' if unit else ''}", "probability", "95% interval"]
    return [heading, *([f"{level:g}", number(at.probability), span(at.low, at.high)] for level, at in points.items())]
