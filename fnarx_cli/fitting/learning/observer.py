"""How given outputs set the states of a trained state-space network.

In training, the states' zero has come to stand for the start of the traces. Three signals of each output's error e move
them from there, each through gains of its own::

    error       e
    large       the part of e beyond the size that the model's errors usually have
    elsewhere   1 at a trace's second sample if e shows that it begins elsewhere, and otherwise 0

So a trace that begins as the training traces did is hardly disturbed, and another begins near the states' means.
"""

from dataclasses import replace

import numpy as np

from fnarx_cli.executor import Threads
from fnarx_cli.fitting.learning.batches import Batch, batches_of, spread
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.network import ONE, Link, Network, Row, fixed, learned
from fnarx_cli.fitting.learning.objective import Objective, Work, stepped
from fnarx_cli.fitting.learning.smooth import samples_of
from fnarx_cli.fitting.training.design import Stretches

_WARM_UPS = (8, 60, 500)  # samples; the gains have to serve each
_COLD_STARTS = 12  # for each warm-up
_LONGEST = 1500  # samples of a forecast from a cold start
_OWN_WARM_UPS, _OWN_SAMPLES = (4, 40), 25_000
_OWN_STARTS = 30.0  # how much more the traces' own starts count, since other traces are likely to begin there too
_USUAL = 3.0  # times the root mean square of an output's errors
_LARGE, _ELSEWHERE = 0.15, 0.25  # of an output's spread: no less is a large error, or shows another start
_FIRST_SHARES = (0.0, 0.03, 0.1, 0.3)  # of a large error, that a step corrects
_STEPS = 10


def with_observer(channels: Channels, network: Network, threads: Threads) -> Network:
    """With the gains trained on forecasts that begin all over the design, after short warm-ups and long ones."""
    training, states = channels.training, [row.name for row in network.with_role("state")]
    own = spread(channels, training.whole, _OWN_SAMPLES)

    def own_starts(lead: int) -> list[Batch]:
        lead = int(np.clip(own.lengths.min() // 3, 1, lead))
        return batches_of(channels, training.after(own, lead), lead)

    objective = Objective(channels, network, own_starts(_OWN_WARM_UPS[-1]), threads, Work())
    rows = _error_rows(objective)
    *large, elsewhere = (row.name for row in rows if row.role == "error")
    x, y = np.hsplit(samples_of(objective, [(name, 0) for name in (*states, *channels.outputs)]), [len(states)])
    slopes = np.linalg.lstsq(y - y.mean(axis=0), x - x.mean(axis=0), rcond=1e-2)[0]  # of the states on the outputs

    cold = [batch for lead in _WARM_UPS for batch in _cold_starts(channels, lead)]
    warm = [*own_starts(_OWN_WARM_UPS[0]), *objective.batches]
    weight = _OWN_STARTS * _total(cold) / _total(warm)
    batches = cold + [replace(batch, shares=weight * batch.shares) for batch in warm]
    errors = {row.name for row in (*network.rows, *rows) if row.role == "error"}

    def is_gain(row: Row, link: Link) -> bool:
        return row.role == "state" and link.source in errors

    def start(share: float) -> Objective:
        gains = np.vstack([share * slopes, x.mean(axis=0)]).T
        links = {
            state: [learned(source, 1, gain) for source, gain in zip([*large, elsewhere], each, strict=True)]
            for state, each in zip(states, gains, strict=True)
        }
        freed = Network.of(
            row._replace(links=tuple(link._replace(shrink=1.0) if is_gain(row, link) else link for link in row.links))
            for row in network.extended(rows, links).rows
        )
        return Objective(channels, freed, batches, threads, Work(), is_gain)

    return stepped(min(map(start, _FIRST_SHARES), key=lambda each: each.loss(each.weights)), _STEPS)


def _error_rows(objective: Objective) -> list[Row]:
    """Those whose role is ``error`` are each output's ``large``, and then ``elsewhere``."""
    name, tables, weights = objective.channels.name, objective.tables, objective.weights
    residuals = np.vstack([tables.residuals(tables.evaluate(weights, batch), batch) for batch in objective.batches])
    rows, sizes = [], np.maximum(_USUAL * np.sqrt(np.mean(residuals**2, axis=0)), _LARGE)
    for output, size in zip(objective.channels.outputs, sizes.tolist(), strict=True):
        error, usual, bound = name(f"{output}.error"), name(f"{output}.usual_error"), max(size, _ELSEWHERE)
        rows += [
            Row(usual, "change", "clip", (fixed(error, 0, 1 / size),)),
            Row(name(f"{output}.large_error"), "error", "sum", (fixed(error, 0), fixed(usual, 0, -size))),
            Row(name(f"{output}.above"), "change", "ramp", (fixed(error, 0, 1 / bound), fixed(ONE, 0, -1.0))),
            Row(name(f"{output}.below"), "change", "ramp", (fixed(error, 0, -1 / bound), fixed(ONE, 0, -1.0))),
        ]
    far, second = name("far"), name("second_sample")
    return [
        *rows,
        Row(far, "change", "clip", tuple(fixed(row.name, 0) for row in rows if row.function == "ramp")),
        Row(second, "change", "sum", (fixed(name("begun"), 1), fixed(name("begun"), 2, -1.0))),
        Row(name("elsewhere"), "error", "product", (fixed(far, 0), fixed(second, 0))),
    ]


def _total(batches: list[Batch]) -> float:
    return float(sum(batch.shares.sum() for batch in batches))


def _cold_starts(channels: Channels, lead: int) -> list[Batch]:
    training = channels.training
    lead = min(lead, int(training.design.lengths.min()) // 3)
    places = np.random.default_rng(lead).uniform(0, 1, _COLD_STARTS) + np.arange(_COLD_STARTS)
    traces, shares = np.divmod(places * len(training.design) / _COLD_STARTS, 1)
    whole = training.whole[traces.astype(int)]
    starts = whole.starts + lead + (0.9 * shares * (whole.lengths - lead)).astype(int)
    return batches_of(channels, Stretches(whole.traces, starts, np.minimum(starts + _LONGEST, whole.stops)), lead)
