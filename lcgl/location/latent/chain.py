"""One chain's state, and the sweep that moves it."""

from functools import cached_property

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.kernels.arrays import (
    Arms,
    Cells,
    Classes,
    Groups,
    Parameters,
    Prior,
    Terms,
    Units,
    Work,
)
from lcgl.location.latent.kernels.outcome import (
    SHARP,
    draw_coefficients,
    draw_linked_cells,
    settle_jumps,
)
from lcgl.location.latent.kernels.parameters import COMMON_MEANS, SHRINKAGE, draw_parameters
from lcgl.location.latent.kernels.sparse_columns import move_with_gaps
from lcgl.location.latent.kernels.tries import try_many
from lcgl.location.latent.kernels.units import draw_units
from lcgl.location.latent.table import Table
from lcgl.numerics.ahead import compile_ahead
from lcgl.numerics.compiled import Floats, Ints
from lcgl.numerics.lanes import WIDTH, padded_zeros
from lcgl.numerics.stream import stream_of

TERMS, UNITS = SHRINKAGE << 1, SHRINKAGE << 2
EVERY_BLOCK = 2 * UNITS - 1
_FIRST_SPREADS = (1.0, 0.02)
_JUMP_RATE = 0.3
_BATCH = 32  # rows
_SHARED_BY_CLASSES = (
    *("common_regression", "common_means", "term_coefficients", "common_variances"),
    *("regression_variances", "effect_variances"),
)


def neutral_parameters(table: Table, prior: Prior) -> Parameters:
    """Standard normal classes of equal weight, with no effects and little shrinkage."""
    layout, shapes = table.layout, prior.weight_shapes
    count, q = shapes.shape[1], layout.width
    coefficients = q * (q + 1) // 2
    return Parameters(
        control_weights=shapes[0] / shapes[0].sum(),
        treated_weights=shapes[1] / shapes[1].sum(),
        cell_weights=np.ones((count, layout.level_starts[-1])),
        regressions=np.zeros((count, coefficients)),
        residual_variances=np.ones((count, q)),
        common_regression=np.zeros(coefficients),
        common_means=np.zeros((table.effect_starts[-1], q)),
        term_coefficients=np.zeros(len(layout.basis)),
        common_variances=np.ones(q),
        spreads=np.tile(_FIRST_SPREADS, (q, 1)),
        regression_variances=np.ones(coefficients),
        effect_variances=np.ones((len(table.effect_starts) - 1, q)),
    )


class Chain:
    """The arguments are copied."""

    def __init__(
        self, table: Table, prior: Prior, parameters: Parameters, classes: Ints, latent: Floats
    ) -> None:
        self.table, self.prior = table, prior
        self.parameters = Parameters(*(np.array(each, float, order="C") for each in parameters))
        layout, latent = table.layout, np.array(latent, order="C")
        values = table.completed(latent) if len(layout.basis) else np.empty((table.n, 0))
        (count, q), p = parameters.residual_variances.shape, len(layout.basis)
        basis, residuals = padded_zeros(table.n, p), padded_zeros(table.n, q + 1)
        basis[:, :p] = layout.basis.at(values)
        residuals[:, :q], residuals[:, q] = latent - table.design @ parameters.common_means, 1.0
        residuals[:, q - 1] -= basis[:, :p] @ parameters.term_coefficients
        self.units = Units(np.array(classes, dtype=np.int64), latent, residuals, values, basis)
        self.derived = _blank_classes(count, q, parameters.cell_weights.shape[1])
        self.work, self._is_derived = _room(count, q, p), False

    @property
    def residuals(self) -> Floats:
        """Rows x latent columns."""
        return self.units.residuals[:, : self.table.layout.width]

    def run(self, rng: Generator, sweeps: int = 1, blocks: int = EVERY_BLOCK) -> None:
        """The parameters are drawn first, so that any classes and latent values make a start."""
        table, units, stream = self.table, self.units, stream_of(rng)
        is_fused, y = blocks | TERMS == EVERY_BLOCK, table.layout.width - 1
        for _ in range(sweeps):
            if blocks & (TERMS - 1) or not self._is_derived:
                draw_parameters(stream, blocks, *self._model, units.classes, units.residuals)
                self._is_derived = True
            for j, (share, is_free) in table.sparse_columns.items() if is_fused else ():
                if rng.random() * 2 * (1 - share) < share:  # always, from two thirds on
                    move_with_gaps(stream, j, is_free, *self._model, units)
            if blocks & UNITS:
                draw_units(stream, table.cells, table.groups, self.derived, self.work, *units[:3])
            if blocks & UNITS and len(table.cells.linked):
                draw_linked_cells(stream, *self._links)
                if self.derived.precisions[:, y, y].max() >= SHARP:
                    try_many(stream, SHARP, *self._links)
                if rng.random() < _JUMP_RATE:
                    self.jump(rng)
            if blocks & TERMS and len(table.layout.basis):
                draw_coefficients(stream, is_fused, *self._regression)
                self._is_derived = not is_fused

    def jump(self, rng: Generator) -> None:
        """Let each row with linked cells try another class, with new values of those cells."""
        jumps, stream = self.table.jumps, stream_of(rng)
        classes = self.units.classes[jumps.rows]
        latent, residuals = (each.take(jumps.rows, axis=0) for each in self.units[1:3])
        draw_units(
            stream, jumps.cells, jumps.groups, self.derived, self.work, classes, latent, residuals
        )
        settle_jumps(stream, jumps.rows, jumps.cells, classes, latent, *self._links)

    def draw_last_clusters(self, rng: Generator, count: int) -> None:
        """The sweep's own draw of effects, shown these clusters alone."""
        groups, parameters, stop = self.table.groups, self.parameters, self.table.effect_starts[-1]
        draw_parameters(
            stream_of(rng),
            COMMON_MEANS,
            groups._replace(effect_starts=np.array([stop - count, stop])),
            self.prior,
            parameters._replace(effect_variances=parameters.effect_variances[-1:]),
            self.derived,
            self.work,
            self.units.classes,
            self.units.residuals,
        )

    def compile_ahead(self, *, with_terms: bool) -> None:
        """Queue the kernels that chains on this table may need. Only the arguments' types count."""
        table, units, stream = self.table, self.units, stream_of(np.random.default_rng(0))
        compile_ahead(
            draw_units, stream, table.cells, table.groups, self.derived, self.work, *units[:3]
        )
        for j, (_, is_free) in list(table.sparse_columns.items())[:1]:
            compile_ahead(move_with_gaps, stream, j, is_free, *self._model, units)
        if with_terms:
            compile_ahead(draw_coefficients, stream, True, *self._regression)
        if len(table.cells.linked):
            compile_ahead(draw_linked_cells, stream, *self._links)
            compile_ahead(
                settle_jumps, stream, table.jumps.rows, table.cells, *units[:2], *self._links
            )

    @cached_property
    def _model(self) -> tuple[Groups, Prior, Parameters, Classes, Work]:
        return self.table.groups, self.prior, self.parameters, self.derived, self.work

    @cached_property
    def _links(self) -> tuple[Cells, Terms, Arms, Floats, Floats, Units]:
        table, coefficients = self.table, self.parameters.term_coefficients
        known = table.cells, table.layout.terms, table.linked_arms
        return *known, self.derived.precisions, coefficients, self.units

    @cached_property
    def _regression(self) -> tuple[float, Parameters, Floats, Work, Units]:
        variance, precisions = self.prior.term_variance, self.derived.precisions
        return variance, self.parameters, precisions, self.work, self.units


def _blank_classes(count: int, q: int, levels: int) -> Classes:
    """The lanes beyond `count` are classes without weight, whose sums stay finite."""
    shapes = (2, count), (levels, count), (q, q + 1, count), (count, q, q + 1), (q, q + 1, count)
    classes = Classes(*(padded_zeros(*shape) for shape in shapes))
    classes.log_weights[:, count:] = -np.inf
    classes.roots[range(q), range(q), count:] = classes.side_by_side[range(q), range(q), count:] = 1
    return classes


def _room(count: int, q: int, p: int) -> Work:
    size = p + q + 1
    return Work(
        logs=padded_zeros(_BATCH, count),
        weights=padded_zeros(_BATCH, count),
        sums=padded_zeros(count, q + 1, q + 1),
        moments=padded_zeros(q + 1, q + 1, count),
        square=padded_zeros(q + 1, q + 1, 1),
        matrix=padded_zeros(size + 1, size),
        vector=padded_zeros(size + WIDTH),
    )


def partitioned(chain: Chain, prior: Prior, rng: Generator) -> Chain:
    """A chain with the prior's classes, each made of the rows nearest to one drawn at random."""
    table, residuals = chain.table, chain.residuals
    is_closed = prior.weight_shapes == 0
    scaled = residuals / (residuals.std(axis=0) + 1e-12)
    centres = scaled[rng.integers(table.n, size=is_closed.shape[1])]
    distances = (centres**2).sum(axis=1) - 2 * scaled @ centres.T
    distances[is_closed[table.arms]] = np.inf
    shared = {name: getattr(chain.parameters, name) for name in _SHARED_BY_CLASSES}
    parameters = neutral_parameters(table, prior)._replace(**shared)
    return Chain(table, prior, parameters, distances.argmin(axis=1), chain.units.latent)
