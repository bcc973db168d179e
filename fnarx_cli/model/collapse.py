"""Training runs end where they pass the limit of ``data.collapse``."""

import logging
from dataclasses import replace

import numpy as np

from fnarx_cli.config.data import DataConfig
from fnarx_cli.data.conform import match_channels
from fnarx_cli.data.design import Design
from fnarx_cli.data.names import whole_id
from fnarx_cli.data.read import as_read, read_design
from fnarx_cli.errors import InputError, listing
from fnarx_cli.features.limit import parse_collapse
from fnarx_cli.model.meter import Measuring, measure

log = logging.getLogger(__name__)


def until_collapse(data: DataConfig, design: Design | None = None, *, quiet: bool = False) -> Design | None:
    """The design, or that of ``data.train``, with each run cut after the first sample that passes the limit.

    What a simulator writes after a collapse is of another kind, and often huge or not finite, so it teaches nothing.
    """
    if not data.collapse or (design is None and not data.train):
        return design
    design = (
        read_design(data.train or [], data.read, dt=data.dt, may_end_early=True)
        if design is None
        else as_read(design, data.read)
    )
    named = [name for name in data.outputs or design.outputs if name not in data.derived]
    if not (outputs := match_channels(design, (), named)):
        return design  # the error for a design without outputs follows
    responses = design.renamed(outputs, (), outputs)
    collapse = parse_collapse(data.collapse, list(outputs), responses.units)
    found = measure(Measuring(collapse.quantity.outputs, design.dt, (), collapse, units=responses.units), responses)
    if (found.ends[found.collapsed] < 3).any():
        first = design.trace_id(int(np.argmax(found.collapsed & (found.ends < 3))))
        raise InputError(
            f"data.collapse: trace {first} of {design.source} is past {collapse} from its start.\n"
            "Check the limit's side and unit, or leave the trace out of the files."
        )
    if not quiet:
        collapsed = {whole_id(design.trace_id(trace)) for trace in np.flatnonzero(found.collapsed).tolist()}
        _tell(design, collapsed, str(collapse))
    if (found.ends == design.lengths).all():
        return design
    return replace(design.cut(np.arange(len(design)), np.zeros_like(found.ends), found.ends), ids=design.ids)


def _tell(design: Design, collapsed: set[str], limit: str) -> None:
    if collapsed:
        log.info("%d of %d runs pass %s. They train the model up to there.", len(collapsed), len(design), limit)
    else:
        log.warning(
            "No run of %s passes data.collapse, %s, so every collapse that the model forecasts is an extrapolation. "
            "Check the limit and its unit, or add stronger runs.",
            *(design.source, limit),
        )
    if others := [name for name in design.early_ends if name not in collapsed]:
        log.warning(
            "%d runs end early without passing %s: %s. They train the model up to there, and do not count as "
            "collapsed. Check whether the analysis failed.",
            *(len(others), limit, listing(others, 8)),
        )
