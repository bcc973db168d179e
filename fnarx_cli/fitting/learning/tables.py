"""A network's structure as the tables that the training kernels read, and the calls of those kernels."""

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.lanes import aligned_zeros
from fnarx_cli.compiled.network import Kind, differentiate, evaluate
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.compiled.tangents import WIDTH
from fnarx_cli.fitting.learning.batches import Batch
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.network import ONE, Network, Row, spring_numbers

_IDENTITY = np.eye(8).ravel()
_LOCAL_DERIVATIVES = {"spring": 8, "product": 2, "peak": 2}  # the other functions have one
_BOUNDS = {"clip": (-1.0, 1.0), "ramp": (0.0, np.inf)}


class Tables:
    """``weights`` are those of all the network's links, and ``free`` numbers the ones that derivatives are by."""

    def __init__(self, channels: Channels, network: Network, free: Indices) -> None:
        rows, known = network.rows, [ONE, *channels.inputs, *channels.outputs]
        self.free, self.outputs = free, len(channels.outputs)
        column = {name: k for k, name in enumerate([*known, *(row.name for row in rows)])}  # an output's is its row's
        self.column = column
        slopes = len(known) + len(rows) + np.cumsum([0, *(_LOCAL_DERIVATIVES.get(row.function, 1) for row in rows)])
        firsts = np.cumsum([0, *(len(row.links) for row in rows)])
        self.columns, self.forecasts = int(slopes[-1]), [column[name] for name in channels.outputs]
        self.offsets = np.array([column[link.source] - link.lag * self.columns for link in network.links])
        self._rows = np.array(
            [
                [
                    Kind[row.function.upper()],
                    firsts[k],
                    firsts[k + 1],
                    slopes[k],
                    known.index(row.name) if row.name in known else 0,
                ]
                for k, row in enumerate(rows)
            ]
        )
        self._bounds = np.array(
            [channels.bounds(r.name) if r.name in known else _BOUNDS.get(r.function, (0.0, np.inf)) for r in rows]
        )
        springs = [firsts[k] + np.arange(3) for k, row in enumerate(rows) if row.function == "spring"]
        self._springs = np.array(springs, dtype=np.int64).reshape(-1, 3)

        # Derivatives pass along the edges between rows. Each row keeps as many of its last ones as are read.
        names = {row.name for row in rows}
        edges = [[edge for edge in _edges(row, firsts[k], slopes[k]) if edge[0] in names] for k, row in enumerate(rows)]
        depth = dict.fromkeys((row.name for row in rows), 1)
        for source, lag, *_ in (edge for into in edges for edge in into):
            depth[source] = max(depth[source], 1 << lag.bit_length())
        index, depths = {name: k for k, name in enumerate(depth)}, np.array(list(depth.values()))
        flat = [(index[source], *rest) for into in edges for source, *rest in into]
        sources, lags, edge_slopes, self._edge_links = np.array(flat, dtype=np.int64).reshape(-1, 4).T.copy()
        self.edges, self._ring = len(flat), depths.sum() * WIDTH

        def places(of_rows: Indices, lag: Indices | int) -> Indices:
            """(phases, rows): where such a sample's derivatives are in the ring, counted in vectors."""
            slots = (np.cumsum(depths) - depths)[of_rows] + (np.arange(depths.max())[:, None] - lag) % depths[of_rows]
            return np.asarray(slots * (WIDTH // LANES))

        ends, output_rows = np.cumsum([len(into) for into in edges]), np.array([index[n] for n in channels.outputs])
        self._recursion = ends, places(sources, lags), places(np.arange(len(rows)), 0), output_rows, edge_slopes
        row_of = np.searchsorted(firsts, free, side="right") - 1
        of_spring = np.isin(free, self._springs)  # its number's derivative is a column of its own, times ONE
        slope_of = slopes[row_of] + np.where(of_spring, 5 + free - firsts[row_of], 0)
        self._width = -(-len(free) // WIDTH) * WIDTH
        self._free = np.zeros((self._width, 2), dtype=np.int64)
        self._free[: len(free)] = np.column_stack([slope_of, np.where(of_spring, 0, self.offsets[free])])
        self._owned = aligned_zeros(len(rows), self._width)
        self._owned[row_of, np.arange(len(free))] = 1
        self._owners = np.array([(of[0], of[-1] + 1) for of in np.split(row_of, range(WIDTH, len(free), WIDTH))])

    def evaluate(self, weights: Vector, batch: Batch, steps: Indices | None = None) -> Matrix:
        """The table of values, (steps, columns)."""
        numbers, table = weights.copy(), np.empty((len(batch.steps), self.columns))
        numbers[self._springs] = spring_numbers(weights[self._springs])
        kinds = batch.steps if steps is None else steps
        evaluate(self._rows, self.offsets, numbers, self._bounds, _IDENTITY, kinds, batch.known, table.ravel())
        return table

    def residuals(self, table: Matrix, batch: Batch) -> Matrix:
        return np.asarray((batch.known[:, -self.outputs :] - table[:, self.forecasts]) * batch.counted)

    def differentiate(
        self, weights: Vector, table: Matrix, residuals: Matrix, every: int, scales: Matrix
    ) -> tuple[Vector, Floats]:
        """The sum of residual times derivative; and scaled derivatives at every k-th step, (steps, outputs, free)."""
        count, gradient, factors = len(self.free), aligned_zeros(self._width), aligned_zeros(self._width)
        # The kernel's derivatives are by a spring's numbers, which are functions of its weights.
        by_weight, (yields, softness, pinching) = np.ones(len(weights)), spring_numbers(weights[self._springs]).T
        by_weight[self._springs] = np.column_stack([yields, softness * (1 - softness), 1 + pinching])
        factors[:count], jacobian = by_weight[self.free], np.empty((*scales.shape, self._width))
        differentiate(
            *self._recursion,
            np.append(weights, 1.0)[self._edge_links],
            self._free,
            self._owned,
            self._owners,
            factors,
            table.ravel(),
            np.ascontiguousarray(residuals),
            every,
            np.ascontiguousarray(scales),
            aligned_zeros(self._ring),
            aligned_zeros(2, WIDTH),
            jacobian,
            gradient,
        )
        return (gradient * factors)[:count], jacobian[:, :, :count]


def _edges(row: Row, first: int, slopes: int) -> list[tuple[str, int, int, int]]:
    """What a row depends on: (source, lag, column of the local derivative, link whose weight multiplies it or -1)."""
    reads = [(link.source, link.lag) for link in row.links]
    if row.function == "spring":
        reads = [(row.name, 1), reads[0], (reads[0][0], 1), *reads[1:]]
    if row.function in ("spring", "product"):
        return [(source, lag, slopes + k, -1) for k, (source, lag) in enumerate(reads)]
    earlier_peak = [(row.name, 1, slopes + 1, -1)] if row.function == "peak" else []
    return [*((source, lag, slopes, first + k) for k, (source, lag) in enumerate(reads)), *earlier_peak]
