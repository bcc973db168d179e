"""Sobol' indices in words and rows."""

from collections.abc import Iterator

from fnarx_cli.errors import listing
from fnarx_cli.reliability.sensitivity import EXCITATION, Index, QuantityIndices, Sensitivity
from fnarx_cli.report.faults import poor_search
from fnarx_cli.report.numbers import counted, number, percent

MEANING = (
    "A first-order index is the share of the variance that a factor causes by itself. A total index adds its "
    "interactions with the others; where it is near 0, the factor can be fixed. The 95% intervals cover the luck of "
    "the samples, and not the model's errors."
)

_SMALL = 0.1  # an index
_WIDE = 0.2  # an interval on an index
_MUCH_EXTRAPOLATION = 0.1


def ranked(own: QuantityIndices) -> list[Index]:
    return sorted(own.indices, key=lambda index: -index.total)


def dwarfed_parameters(own: QuantityIndices) -> list[Index]:
    """The parameters in order, if the excitation's index is so much larger that theirs would be hard to read."""
    first, *others = ranked(own)
    is_dwarfing = first.name == EXCITATION and first.total > 0.5 and others and 0 < others[0].total < _SMALL
    return others if is_dwarfing else []


def headline(own: QuantityIndices) -> str:
    mean = f"{number(own.mean)} {own.unit or ''}".rstrip()
    if not own.sd:
        return f"{own.name} is {mean} in every forecast, so nothing ranks."
    leading = [f"{index.name} ({index.total:.2f})" for index in ranked(own)[:3] if index.total >= 0.005]
    dwarfed = ", then ".join(f"{index.name} ({index.total:.2g})" for index in dwarfed_parameters(own)[:3])
    if dwarfed:
        leading = [f"{leading[0]}. Among the parameters, {dwarfed}"]
    return (
        f"{own.name} has a mean of {mean} and a standard deviation of {number(own.sd)}. "
        f"It depends most on {', then '.join(leading) or 'no factor that the samples show'}."
    )


def index_rows(own: QuantityIndices) -> list[list[str]]:
    rows = [["factor", "first order", "95% interval", "total", "95% interval"]]
    for at in ranked(own):
        first, total = f"{at.first_low:.4f} to {at.first_high:.4f}", f"{at.total_low:.4f} to {at.total_high:.4f}"
        rows.append([at.name, f"{at.first:.4f}", first, f"{at.total:.4f}", total])
    return rows


def factor_rows(found: Sensitivity) -> list[list[str]]:
    rows = [["factor", "distribution", "trained range"]]
    for name, own in found.distributions.items():
        trained = " to ".join(map(number, found.model.ranges[name])) if name in found.model.parameters else "not read"
        rows.append([name, f"{own.kind}({own.first:.4g}, {own.second:.4g})", trained])
    return [*rows, ["excitation", f"one of {found.excitations:,} from {found.source}", ""]]


def method(found: Sensitivity) -> str:
    return f"From {counted(found.forecasts, 'forecast')}: {found.samples:,} samples of independent factors."


def worries(found: Sensitivity) -> Iterator[str]:
    """The gravest first."""
    if poor := poor_search(found.model):
        yield f"{poor} The ranking is the model's, and may not be the system's."
    shares = {mark: count / found.forecasts for mark, count in found.marks.items()}
    if shares["diverged"]:
        yield f"{percent(shares['diverged'])} of the forecasts diverged. Each counts as the worst of the others."
    if shares["guarded"]:
        yield f"The guard held {percent(shares['guarded'])} of the forecasts in bounds. They count as they stand."
    if shares["extrapolating"] > _MUCH_EXTRAPOLATION:
        yield (
            f"{percent(shares['extrapolating'])} of the forecasts leave the training range. Narrow the distributions, "
            "or train on runs that cover them."
        )
    if shares["collapsed"] and any(own.name != "collapse" for own in found.quantities):
        yield f"{percent(shares['collapsed'])} of the forecasts collapse. Their quantities are those up to there."
    widths = {
        own.name: max(max(at.first_high - at.first_low, at.total_high - at.total_low) for at in own.indices)
        for own in found.quantities
    }
    if wide := [name for name, width in widths.items() if width > _WIDE]:
        yield f"Some intervals of {listing(wide, 4)} are wider than {_WIDE:g}. Raise --samples."
    if not found.distributions:
        yield "The model has no parameters, so the excitation is the only factor."
