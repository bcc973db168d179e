"""First weights for a network's outputs, by least squares on the one-step error."""

import numpy as np

from fnarx_cli.arrays import Matrix
from fnarx_cli.compiled.network import Step
from fnarx_cli.fitting.learning.batches import Batch
from fnarx_cli.fitting.learning.network import Network
from fnarx_cli.fitting.learning.objective import Objective

_RIDGES = (1e-13, 1e-10, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
_ROWS = 30_000


def one_step_start(objective: Objective) -> Network:
    """Of the network as it is and its fits with several ridges, the one that forecasts best."""
    network, tables, outputs = objective.network, objective.tables, objective.channels.outputs
    names = np.array([row.name for row in network.rows for _ in row.links])
    links = [np.flatnonzero(names == output) for output in outputs]
    weights, every = network.weights, 1 + objective.samples // _ROWS

    def products(batch: Batch) -> list[Matrix]:
        table = tables.evaluate(weights[tables.free], batch, np.minimum(batch.steps, Step.GIVEN))
        steps = np.flatnonzero(batch.steps == Step.FORECAST)[::every]
        stretch = np.searchsorted(batch.starts, steps, side="right") - 1
        roots = np.sqrt(batch.counted[steps] * (batch.shares[:, None] / batch.norms)[stretch])
        blocks = (
            table.ravel()[steps[:, None] * tables.columns + np.append(tables.offsets[into], column)] * root[:, None]
            for into, column, root in zip(links, tables.forecasts, roots.T, strict=True)
        )
        return [block.T @ block for block in blocks]

    fits = np.tile(weights, (1 + len(_RIDGES), 1))
    for into, parts in zip(links, zip(*objective.threads.map(products, objective.batches), strict=True), strict=True):
        gram, free = np.sum(parts, axis=0), np.isin(into, tables.free)
        target = gram[:-1, -1][free] - gram[:-1, :-1][np.ix_(free, ~free)] @ weights[into[~free]]
        gram = gram[:-1, :-1][np.ix_(free, free)]
        for fit, ridge in zip(fits[1:], _RIDGES, strict=True):
            fit[into[free]] = np.linalg.solve(gram + np.diag(ridge * np.diag(gram) + 1e-30), target)
    return network.with_weights(min(fits, key=lambda fit: objective.loss(fit[tables.free])))
