"""Gives each member of an ensemble its own names, so that all of them can run side by side in one plan."""

from collections.abc import Sequence
from dataclasses import replace

from fnarx_cli.features.derived import Signal, sources
from fnarx_cli.model.model import Member


def with_distinct_names(members: Sequence[Member]) -> list[Member]:
    """The members, each with its number after the names of its outputs and learned channels."""
    taken = [name for member in members for name in sources(*member.outputs, *member.signals)]
    mark = " " + "#" * (1 + max(name.count("#") for name in taken))
    return [_renamed(member, f"{mark}{number}") for number, member in enumerate(members, 1)]


def _renamed(member: Member, suffix: str) -> Member:
    inside = {*member.outputs, *(channel.name for channel in member.learned)}

    def new(signal: Signal) -> Signal:
        if isinstance(signal, str):
            return signal + suffix if signal in inside else signal
        return replace(signal, operands=tuple(map(new, signal.operands)))

    equations = (
        replace(e, output=e.output + suffix, windows=tuple(replace(w, signal=new(w.signal)) for w in e.windows))
        for e in member.equations
    )
    learned = (
        replace(c, name=c.name + suffix, links=tuple((new(signal), lag) for signal, lag in c.links))
        for c in member.learned
    )
    return Member(tuple(equations), tuple(learned))
