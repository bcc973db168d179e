"""The records behind the cases, as their files hold them: for their measures, and for the simulator."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fnarx_cli.arrays import Indices
from fnarx_cli.batch.cases import Cases, case_design, with_static_parameters
from fnarx_cli.config.data import Source
from fnarx_cli.config.reading import ReadOptions
from fnarx_cli.data.conform import match_channels
from fnarx_cli.data.design import Design
from fnarx_cli.data.read import read_at_own_steps
from fnarx_cli.data.screening import faults_of

log = logging.getLogger(__name__)

_SCREENED_SAMPLES = 1 << 20  # of each input


@dataclass(frozen=True, eq=False)
class Records:
    """Files of several time steps are forecast at one, which loses their highest frequencies. Here they keep them."""

    cases: Cases
    mixed: tuple[Source, ReadOptions] | None = None  # how to read them again, if their steps differ

    @cached_property
    def parts(self) -> list[Design]:
        """All the records in order, in designs that each have their own step."""
        records = self.cases.records
        if self.mixed is None:
            return [records]
        parts = read_at_own_steps(*self.mixed, records.dt)
        return [with_static_parameters(part, list(records.parameters)) for part in parts]

    def record_of(self, cases: Indices) -> Indices:
        return cases if self.cases.traces is None else self.cases.traces[cases]

    def as_recorded(self, cases: Sequence[int]) -> Iterator[Design]:
        """A design for each of these cases: its record, scaled, with its id and its parameters."""
        design, scale, firsts = self.cases.design, self.cases.scale, np.cumsum([0, *map(len, self.parts)])
        for case, record in zip(cases, self.record_of(np.array(cases)).tolist(), strict=True):
            part = int(firsts.searchsorted(record, side="right")) - 1
            parameters = {name: values[[case]] for name, values in design.parameters.items()}
            factor = None if scale is None else scale[[case]]
            one = case_design(self.parts[part], np.array([record - firsts[part]]), factor, parameters, design.units)
            yield replace(one, outputs={}, ids=[design.trace_id(case)], source=design.source, files=design.files)

    def warn_of_faults(self, inputs: Sequence[str], cases: Indices) -> None:
        """Screen the records of the first of these cases for sentinels, spikes and stuck values, as a fit does."""
        records, traces = self.cases.records, self.record_of(cases)
        traces = traces[np.sort(np.unique(traces, return_index=True)[1])]
        traces = np.sort(traces[: 1 + np.searchsorted(records.lengths[traces].cumsum(), _SCREENED_SAMPLES)])
        chosen = records.cut(traces, np.zeros_like(traces), np.minimum(records.lengths[traces], _SCREENED_SAMPLES))
        names = list(match_channels(chosen, inputs, ()).values())
        for name in names:
            for fault in faults_of(chosen, name, names):
                log.warning(fault)
