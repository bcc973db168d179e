"""A network's structure as the tables that the training kernels read, and the calls of those kernels."""

import numpy as np

from fnarx_cli.arrays import Floats, Indices, Matrix, Vector
from fnarx_cli.compiled.adjoints import differentiate_sums
from fnarx_cli.compiled.lanes import aligned_zeros
from fnarx_cli.compiled.network import Kind, Step, differentiate, evaluate
from fnarx_cli.compiled.opcodes import LANES
from fnarx_cli.compiled.tangents import WIDTH
from fnarx_cli.fitting.learning.batches import Batch
from fnarx_cli.fitting.learning.channels import Channels
from fnarx_cli.fitting.learning.network import ONE, Network, Row, truth_of

_IDENTITY = np.eye(8).ravel()
_LOCAL_DERIVATIVES = {"steel": 10, "spring": 8, "slip": 3, "product": 2, "peak": 2}  # the other functions have one
_BOUNDS = {"clip": (-1.0, 1.0), "ramp": (0.0, np.inf)}
# The first of 32 sums is that of the residuals. In the others, each sample takes one of these rows of random signs.
_PATTERNS = aligned_zeros(1024, WIDTH)
_PATTERNS[0, 0], _PATTERNS[1:, 1:] = 1.0, np.random.default_rng(0).choice([-1.0, 1.0], (1023, WIDTH - 1))


class Tables:
    """``free`` numbers the links that are trained. The ``weights`` of the methods are theirs alone."""

    def __init__(self, channels: Channels, network: Network, free: Indices) -> None:
        rows, known = network.rows, [ONE, *channels.inputs, *map(truth_of, channels.targets)]
        self.free, self.outputs = free, len(channels.targets)
        column = {name: k for k, name in enumerate([*known, *(row.name for row in rows)])}
        self.column, self._all_weights, self._numbers = column, network.weights, len(network.with_role("number"))
        slopes = len(known) + len(rows) + np.cumsum([0, *(_LOCAL_DERIVATIVES.get(row.function, 1) for row in rows)])
        firsts = np.cumsum([0, *(len(row.links) for row in rows)])
        self.columns, self.forecasts = int(slopes[-1]), [column[name] for name in channels.targets]
        self.offsets = np.array([column[link.source] - link.lag * self.columns for link in network.links])
        kinds = [Kind[row.function.upper()] for row in rows]
        truths = [column.get(truth_of(row.name), 0) for row in rows]
        self._rows = np.column_stack([kinds, firsts[:-1], firsts[1:], slopes[:-1], truths])
        self._bounds = np.array(
            [channels.bounds(r.name) if r.role == "output" else _BOUNDS.get(r.function, (0.0, np.inf)) for r in rows]
        )

        # Derivatives pass along the edges between rows. Each row keeps as many of its last ones as are read.
        names = {row.name for row in rows}
        edges = [[edge for edge in _edges(row, firsts[k], slopes[k]) if edge[0] in names] for k, row in enumerate(rows)]
        index = {row.name: k for k, row in enumerate(rows)}
        flat = [(k, index[source], *rest) for k, into in enumerate(edges) for source, *rest in into]
        readers, sources, lags, edge_slopes, self._edge_links = np.array(flat, dtype=np.int64).reshape(-1, 5).T.copy()
        self.edges, output_rows = len(flat), np.array([index[name] for name in channels.targets])
        self._ends = np.cumsum([0, *map(len, edges)])
        self._ring, reads, writes = _ring(len(rows), sources, lags)
        self._recursion = reads, writes, output_rows, edge_slopes

        # Backward in time, the same edges are taken by the row that they leave.
        order, output_of = np.argsort(sources, kind="stable"), np.full(len(rows), -1)
        output_of[output_rows] = np.arange(self.outputs)
        self._back_ends, self._back_links = (
            np.searchsorted(sources[order], range(len(rows) + 1)),
            self._edge_links[order],
        )
        self._back_ring, reads, writes = _ring(len(rows), readers[order], -lags[order])
        self._back_recursion = reads, writes, output_of, (edge_slopes + lags * self.columns)[order]

        self._row_of = row_of = np.searchsorted(firsts, free, side="right") - 1
        self._width = -(-len(free) // WIDTH) * WIDTH
        self._free = np.zeros((self._width, 2), dtype=np.int64)
        self._free[: len(free)] = np.column_stack([slopes[row_of], self.offsets[free]])
        self._owned = aligned_zeros(len(rows), self._width)
        self._owned[row_of, np.arange(len(free))] = 1
        self._owners = np.array(
            [(of[0], of[-1] + 1) for of in np.split(row_of, range(WIDTH, len(free), WIDTH)) if len(of)]
        )

    def all_weights(self, weights: Vector) -> Vector:
        """Those of every link."""
        whole = self._all_weights.copy()
        whole[self.free] = weights
        return whole

    def evaluate(self, weights: Vector, batch: Batch, steps: Indices | None = None) -> Matrix:
        """The table of values, (steps, columns)."""
        table, kinds = np.empty((len(batch.steps), self.columns)), batch.steps if steps is None else steps
        network = self._rows, self._numbers, self.offsets, self.all_weights(weights), self._bounds
        evaluate(*network, _IDENTITY, kinds, batch.known, table.ravel())
        return table

    def residuals(self, table: Matrix, batch: Batch) -> Matrix:
        return np.asarray((batch.known[:, -self.outputs :] - table[:, self.forecasts]) * batch.counted)

    def differentiate(
        self, weights: Vector, batch: Batch, table: Matrix, residuals: Matrix, every: int, scales: Matrix
    ) -> tuple[Vector, Floats]:
        """The sum of residual times derivative; and scaled derivatives at every k-th step, (steps, outputs, free)."""
        count, gradient, jacobian = len(self.free), aligned_zeros(self._width), np.empty((*scales.shape, self._width))
        differentiate(
            self._ends,
            self._settled(batch),
            *self._recursion,
            np.append(self.all_weights(weights), 1.0)[self._edge_links],
            self._free,
            self._owned,
            self._owners,
            table.ravel(),
            np.ascontiguousarray(residuals),
            every,
            np.ascontiguousarray(scales),
            aligned_zeros(self._ring),
            aligned_zeros(2, WIDTH),
            jacobian,
            gradient,
        )
        return gradient[:count], jacobian[:, :, :count]

    def sketch(
        self, weights: Vector, batch: Batch, table: Matrix, residuals: Matrix, scales: Matrix, passes: int
    ) -> tuple[Vector, Matrix]:
        """The sum of residual times derivative; and for each stretch, 31 random sums of scaled derivatives a pass.

        The products of these rows with each other estimate those of all the derivatives, without bias (Pilanci and
        Wainwright, "Newton sketch", SIAM J. Optim. 27, 2017). A pass costs about as much as 32 weights do forward.
        """
        count, rng = len(self.free), np.random.default_rng(int(batch.starts[-1]) + len(table))
        found = aligned_zeros(passes, len(batch.starts), count, WIDTH)
        for derivatives in found:
            differentiate_sums(
                self._back_ends,
                np.append(self._settled(batch)[1:], 0),
                *self._back_recursion,
                np.append(self.all_weights(weights), 1.0)[self._back_links],
                np.column_stack([self._free[:count], self._row_of]),
                table.ravel(),
                np.searchsorted(batch.starts, np.arange(len(table)), side="right") - 1,
                _PATTERNS,
                rng.integers(1, len(_PATTERNS), scales.shape),
                np.where(rng.random(scales.shape) < 0.5, scales, -scales).copy(),
                np.ascontiguousarray(residuals),
                aligned_zeros(self._back_ring),
                derivatives,
            )
        rows = found[..., 1:].swapaxes(2, 3).reshape(-1, count) / np.sqrt(passes * (WIDTH - 1))
        return found[0, :, :, 0].sum(axis=0), rows

    def _settled(self, batch: Batch) -> Indices:
        """At each step, how many rows are numbers that keep the value of the step before."""
        begun = batch.steps != Step.BEFORE
        return np.asarray(self._numbers * (begun & np.append(False, begun[:-1])))


def _ring(rows: int, read: Indices, lags: Indices) -> tuple[int, Indices, Indices]:
    """A buffer of each row's last derivatives: its size, and where these reads and the rows lie at each phase."""
    depths = np.ones(rows, dtype=np.int64)
    np.maximum.at(depths, read, [1 << abs(lag).bit_length() for lag in lags.tolist()])

    def places(of_rows: Indices, lag: Indices | int) -> Indices:
        slots = (np.cumsum(depths) - depths)[of_rows] + (np.arange(depths.max())[:, None] - lag) % depths[of_rows]
        return np.asarray(slots * (WIDTH // LANES))  # counted in vectors

    return int(depths.sum()) * WIDTH, places(read, lags), places(np.arange(rows), 0)


def _edges(row: Row, first: int, slopes: int) -> list[tuple[str, int, int, int]]:
    """What a row depends on: (source, lag, column of the local derivative, link whose weight multiplies it or -1)."""
    reads = [(link.source, link.lag) for link in row.links]
    if row.function in ("spring", "steel"):
        reads = [(row.name, 1), reads[0], (reads[0][0], 1), *reads[1:]]
    if row.function == "slip":
        reads = [(row.name, 1), *reads]
    if row.function in ("spring", "steel", "slip", "product"):
        return [(source, lag, slopes + k, -1) for k, (source, lag) in enumerate(reads)]
    earlier_peak = [(row.name, 1, slopes + 1, -1)] if row.function == "peak" else []
    return [*((source, lag, slopes, first + k) for k, (source, lag) in enumerate(reads)), *earlier_peak]
