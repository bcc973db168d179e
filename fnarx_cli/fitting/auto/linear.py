"""Linear models that open the search, and that are all there is to fit on a step test or in a noisy closed loop."""

import logging
import math
from dataclasses import replace

from fnarx_cli.config.schema import Config
from fnarx_cli.data.dates import duration
from fnarx_cli.errors import listing
from fnarx_cli.executor import Executor
from fnarx_cli.features.derived import sources
from fnarx_cli.fitting.auto.causality import controlled_inputs, one_step_order
from fnarx_cli.fitting.auto.families import fit_member
from fnarx_cli.fitting.auto.features import Features
from fnarx_cli.fitting.auto.networks import Shape
from fnarx_cli.fitting.auto.proposals import time_scales
from fnarx_cli.fitting.auto.space import Space
from fnarx_cli.fitting.auto.survey import Survey, first_move, likely_delays, likely_limits
from fnarx_cli.fitting.auto.trials import Trials
from fnarx_cli.fitting.training.checkpoint import Checkpoint
from fnarx_cli.fitting.training.fitted import Fitted

log = logging.getLogger(__name__)

_ORDERS = (2, 3, 4, 6, 8, 12, 16, 24, 32)
_LOSS_LEFT = 0.88  # a longer memory is taken if it leaves less than this share of the loss
_NEARLY = 2.0  # times the least loss
_SHARE = 0.15  # of the search's work
_SLOW = 0.02  # of a trace: an output that stays correlated for longer may be an integral


def linear_pass(space: Space, trials: Trials) -> Survey:
    """Find the delays, the memory, and whether the outputs have limits or integrate. Set ``trials.linear_loss``."""
    bare, training, user = space if space.is_plain else _bare(space), space.training, space.user
    free = space.allows_networks and user.features.memory is None

    def loss(survey: Survey) -> float:
        surveyed = replace(bare, survey=survey)
        tried = trials.attempt([Features(surveyed).proposal(Shape(survey.order, surveyed.learn), 1)])
        return tried[0].loss if tried else math.inf

    orders = [
        n
        for n in _ORDERS
        if n <= bare.longest and Features(bare).weight_count(Shape(n, bare.learn)) <= bare.most_weights
    ]
    controlled = dict.fromkeys(controlled_inputs(training, bare.inputs, bare.outputs), 1)
    best = Survey(
        min(orders, default=1),
        delays=controlled,
        controlled=tuple(controlled),
        limits=likely_limits(training, list(bare.inputs.values()), bare.outputs),
    )
    least = loss(best)
    if free and not user.features.delays and (delays := likely_delays(training, bare.inputs, bare.outputs, user)):
        order = min(4, max(orders, default=1))
        if (delayed := loss(late := replace(best, order=order, delays=controlled | delays))) < min(
            least, loss(replace(late, delays=controlled))
        ):
            best, least = late, delayed
    found, misses, losses = best, 0, {best.order: least}
    for order in (order for order in orders if order > found.order and free):
        if (
            misses == 2 - space.is_wide
            or trials.good_enough
            or trials.work > _SHARE * space.budget
            or training.clock.is_out()
        ):
            break
        longer = losses[order] = loss(replace(best, order=order))
        best, least, misses = (
            (replace(best, order=order), longer, 0) if longer < _LOSS_LEFT * least else (best, least, misses + 1)
        )
    best = replace(best, least_order=min(order for order, each in losses.items() if each <= _NEARLY * least))
    slow = time_scales(training.design, bare.outputs).correlation_time > _SLOW * training.design.dt * min(
        training.design.lengths.min(), 1000
    )
    if slow and not space.is_wide and (integrating := loss(replace(best, integrates=True))) < 1.2 * least:
        best, least = replace(best, integrates=True), min(least, integrating)
    best, trials.linear_loss = replace(best, linear_loss=least, is_slow=bool(slow)), least
    for name, ends in best.limits.items() if space.allows_networks else ():
        log.info(
            "%s stops at %s, which is taken for a limit.", name, " and ".join(f"{e:g}" for e in ends if e is not None)
        )
    for name, steps in (entry for entry in best.delays.items() if entry not in controlled.items()):
        log.info("%s acts after a delay of about %s.", name, duration(space.seconds(steps + 1)))
    return replace(best, delays={name: steps for name, steps in best.delays.items() if name in space.inputs})


def _bare(space: Space) -> Space:
    """The search for a model of the data's own channels, whatever else the user has set."""
    design, user = space.training.design, space.user
    inputs = [name for name in sources(*space.inputs.values()) if name not in (*space.outputs, *design.parameters)]
    keys = {"data": {"inputs": inputs or None, "outputs": list(space.outputs), "parameters": space.parameters or None}}
    delays = {name: seconds for name, seconds in user.features.delays.items() if name in inputs}
    keys |= user.model_dump(include={"seed": True, "selection": True, "regression": {"weights"}}, exclude_unset=True)
    return replace(space, user=Config.model_validate(keys | {"features": {"delays": delays}}))


def step_test_fit(space: Space, executor: Executor, checkpoint: Checkpoint) -> tuple[Config, Fitted, str]:
    """The shortest linear model that no longer one clearly beats. With one event, nothing can be held out."""
    verdict = (
        f"{listing(space.inputs)} moves only once or twice in the whole design, which cannot show a nonlinearity. "
        "The model is linear, and holds only near the levels that were recorded. Record more moves, of several sizes."
    )
    log.warning(verdict)
    rests, delay = first_move(space.training, list(space.inputs.values()), space.outputs)
    space = replace(space, survey=Survey(delays=dict.fromkeys(space.inputs, delay) if delay else {}))
    fits = []
    for order in range(1, min(4, space.longest) + 1):
        keys = {
            "features": {"memory": space.seconds(order), "transform": "lags"},
            "lead_in": rests * space.seconds(int(space.training.design.lengths.max()) // 2 + delay),
            "basis": {"degree": 1},
            "regression": {"solver": "least_squares", "ridge": [0.0, 1e-8, 1e-6, 1e-4]},
            "refine": {"iterations": 100, "held_out": False},
        }
        config = space.configuration(keys)
        fitted = fit_member(space.training, config, executor, checkpoint)
        loss = sum(record.get("refinement", {}).get("loss_after", math.inf) for record in fitted.records)
        fits.append((loss / _LOSS_LEFT**order, config, fitted))
    _, config, fitted = min(fits, key=lambda fit: fit[0])
    return config, fitted, verdict


def closed_loop_fit(space: Space, executor: Executor, checkpoint: Checkpoint) -> tuple[Config, Fitted, str]:
    """Least squares on one step (the direct method of Ljung, System Identification, section 13.5).

    A controller turns the disturbances into moves of the input. A fit to whole forecasts, and a choice by them, would
    reward a model for reading the disturbances off those moves, which is the controller's inverse and not the plant.
    """
    verdict = (
        f"A controller sets {listing(space.survey.controlled)}, and disturbances move the outputs. The model is linear "
        "and fitted one step ahead, which feedback does not bias. Judge it on a recording with the loop open."
    )
    log.warning(verdict)
    delays = {signal: space.survey.delays.get(name, 0) for name, signal in space.inputs.items()}
    order = one_step_order(space.training, delays, space.outputs, min(12, space.longest))
    keys = {
        "features": {"memory": space.seconds(order), "transform": "lags"},
        "basis": {"degree": 1},
        "regression": {"solver": "least_squares"},
        "coupled": len(space.outputs) > 1,
    }
    config = space.configuration(keys)
    return config, fit_member(space.training, config, executor, checkpoint), verdict
