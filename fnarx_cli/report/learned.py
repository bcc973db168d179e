"""What a model has learned besides its terms, in an engineer's words: hysteresis, delays, its step and its ensemble."""

import math
import re
from collections import Counter
from collections.abc import Iterator

from fnarx_cli.data.dates import duration
from fnarx_cli.data.units import conversion
from fnarx_cli.errors import listing
from fnarx_cli.features.derived import sources
from fnarx_cli.features.learned import LearnedChannel, numbers_of
from fnarx_cli.model.model import Member, Model
from fnarx_cli.model.record import Record
from fnarx_cli.report.motion import parameter_effects, part_of, stories, typical_parameters
from fnarx_cli.report.numbers import counted, number
from fnarx_cli.report.slow_test import yield_point

_MOST_TESTED = 6
_NOTICEABLE = 1.1  # a factor on a property
_KINDS = {
    "stop": "elastic-plastic spring",
    "spring": "peak-oriented spring",
    "steel": "steel spring",
    "bouc_wen": "Bouc-Wen spring",
    "feature": "smooth feature",
    "state": "hidden state",
}


def structure(model: Model) -> Iterator[str]:
    """Sentences on all that sets the model apart from one polynomial at the data's time step."""
    if (data := Record.of(model).fingerprints).whole and model.dt > 1.01 * data.dt:
        steps_in_words = f"{duration(model.dt)} for data at {duration(data.dt)}"
        yield f"The search chose a time step of {steps_in_words}. Forecasts are resampled."
    if model.lead:
        yield (
            f"It reads the inputs {duration(model.lead * model.dt)} ahead, and holds their last values past a trace's "
            f"end. Stepper and the exports give each output {counted(model.lead, 'step')} late."
        )
    if times := sorted(time_constants(model)):
        yield f"Its states have time constants of {', '.join(duration(float(f'{time:.2g}')) for time in times)}."
    for name, steps in delays(model).items():
        yield f"{name} acts after a delay of {duration(steps * model.dt, model.dt)} ({counted(steps, 'step')})."
    if model.others:
        yield (
            f"It is an ensemble: at each step, the forecast is the median of {len(model.members)} members. "
            "The equations and learned channels shown are the first member's."
        )
    if moving := stories(model):
        yield f"It is an equation of motion for {listing(moving)}."
    if read_off := Record.of(model).configuration.get("read_off"):
        yield f"Read off the other outputs, and not fed back: {listing(map(str, read_off))}."
    effects = {
        name: max(max(f, 1 / f) for f in factors.values())
        for name, factors in parameter_effects(model).items()
        if factors
    }
    if idle := [name for name, effect in effects.items() if effect < _NOTICEABLE]:
        yield f"Parameters that change no property by {_NOTICEABLE - 1:.0%} over their range: {listing(idle)}."
    if contents := _contents(model.members[0]):
        yield f"It has learned {contents}."
    limits = {channel.name for channel in model.learned if channel.role == "limit"}
    if held := [e.output for e in model.equations if any(window.signal in limits for window in e.windows)]:
        yield f"{listing(held)} cannot pass the limits under learn.limits, however strong the inputs."
    points = {name: yield_point(model, name) for name in hysteretic_channels(model) if name in model.outputs}
    if yielding := [f"{name} at {_amount(point, model.units.get(name))}" for name, point in points.items() if point]:
        yield f"Pushed slowly, it yields to half its stiffness: {', '.join(yielding)}."


def delays(model: Model) -> dict[str, int]:
    """The steps before any member feels an input, for those inputs that have any."""
    reads = [(w.signal, w.delay) for member in model.members for e in member.equations for w in e.used_windows]
    reads += [link for member in model.members for channel in member.learned for link in channel.links]
    least: dict[str, int] = {}
    for signal, lag in reads:
        least |= {name: min(lag, least.get(name, lag)) for name in sources(signal) if name in model.inputs}
    return {name: lag - model.lead for name, lag in least.items() if lag > model.lead}


def time_constants(model: Model) -> Iterator[float]:
    """In seconds: of the lags of a state-space model, and of the decay of its resonances. Features may change them."""
    for name, share in numbers_of(model.learned, typical_parameters(model)).items():
        if (match := re.fullmatch(r"state\d+_*\.(rate|damping)", str(name))) and name not in model.parameters:
            yield (2 if match[1] == "damping" else 1) * model.dt / -math.log1p(-min(share, 1 - 1e-9))


def member_rows(model: Model) -> list[list[str]]:
    """A heading, and a row for each member of an ensemble."""
    rows = [["member", "learned", "terms", "memory (s)"]]
    for place, member in enumerate(model.members, 1):
        terms = sum(len(equation.terms) for equation in member.equations)
        rows.append([str(place), _contents(member) or "nothing", str(terms), f"{member.memory * model.dt:g}"])
    return rows


def _contents(member: Member) -> str:
    roles: Counter[str] = Counter(channel.role for channel in member.learned)
    parts = [counted(roles[role], kind) for role, kind in _KINDS.items() if role in roles]
    return ", ".join([*parts, *["lasting damage"] * ("damage" in roles)])


def hysteretic_channels(model: Model) -> list[str]:
    """A structure's stories; or the first few channels of the data that move a learned spring."""
    if moving := stories(model):
        return [name for name in moving if part_of(model, name, "plastic")]
    forces = (channel for channel in model.learned if channel.role in ("stop", "spring", "bouc_wen"))
    moved = dict.fromkeys(found[0] for channel in forces if (found := _displacement_of(model, channel)))
    return [name for name in moved if name in model.ranges][:_MOST_TESTED]


def hysteresis_rows(model: Model) -> list[list[str]]:
    """A heading, and a row for each kind of spring on each channel; only the heading if there is none."""
    found: dict[tuple[str, str], list[str]] = {}
    for channel in () if stories(model) else model.learned:
        if (moved := _displacement_of(model, channel)) is None:
            continue
        (name, scale), weights, shape = moved, channel.weights, ""
        if channel.function == "spring":
            kind, level = "peak-oriented springs yield", weights[0]
            shape = f" (softness {weights[1]:.2f}, pinching {weights[2]:.2f})"
        elif channel.role == "stop" and weights[1:] and weights[1]:
            kind, level = "elastic-plastic springs yield", 1 / abs(weights[1])
        elif channel.role == "bouc_wen" and (level := _bouc_wen_yield(model, channel)):
            kind = "Bouc-Wen springs yield"
        elif (channel.role, channel.function) == ("damage", "ramp") and sum(weights) > 0:
            kind, level = "lasting damage begins", max(-channel.constant / sum(weights), 0)
        else:
            continue
        found.setdefault((name, kind), []).append(_amount(level / scale, model.units.get(name)) + shape)
    return [["on", "learned", "at"], *([*key, ", ".join(found[key])] for key in sorted(found))]


def _bouc_wen_yield(model: Model, channel: LearnedChannel) -> float:
    """The displacement at which its first stiffness would give its greatest force. Its second link is its move."""
    moves = (other for other in model.learned if len(channel.links) == 4 and other.name == channel.links[1][0])
    gain = next((abs(move.weights[0]) for move in moves if move.weights), 0.0)
    return 1 / (gain * max(-sum(channel.weights[2:]), 1.0)) if gain else 0.0


def _displacement_of(model: Model, channel: LearnedChannel) -> tuple[str, float] | None:
    """The channel of the data that moves a hysteretic one, and the factor by which the model scales it."""
    named = {other.name: other for other in model.learned}
    for _ in range(4):  # a force reads its channel through at most two changes and a displacement
        if channel.role == "displacement":
            moves = len(channel.links) == 1 and isinstance(channel.links[0][0], str) and channel.weights[0]
            return (str(channel.links[0][0]), abs(channel.weights[0])) if moves else None
        read = [named[signal] for signal, _ in channel.links if signal in named and signal != channel.name]
        if not read or channel.role in ("feature", "state"):
            break
        channel = read[0]
    return None


def _amount(value: float, unit: str | None) -> str:
    """A length under a metre is given in mm."""
    if unit and (to_mm := conversion(unit, "mm")) and to_mm[0] == 1000 and value < 1:
        value, unit = 1000 * value, "mm"
    return f"{number(value)} {unit or ''}".rstrip()
