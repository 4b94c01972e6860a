"""A table in the model's terms: what is known of each latent cell, and of each row."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from scipy import sparse

from lcgl.location.latent.assignment import Assignment
from lcgl.location.latent.kernels.arrays import (
    BOUNDED,
    END,
    FREE,
    LINKED,
    ROWS_IN_CACHE,
    Arms,
    Cells,
    Groups,
    Jumps,
    Parameters,
    Terms,
)
from lcgl.location.latent.terms import Basis
from lcgl.location.latent.variables import Variable
from lcgl.numerics.compiled import Bools, Floats, Ints
from lcgl.numerics.lanes import padded_zeros

# In standard deviations. It keeps covariances regular where one column is a function of others.
_JITTER = 1e-4
_SPARSE_SHARE = 0.4
_CELLS_IN_A_JUMP = 3  # with the outcome; more would seldom be accepted


# PyTensor prints a layout in its messages, and the variables hold the user's data.
@dataclass(frozen=True, eq=False, repr=False)
class Layout:
    """The model's variables, and the terms through which they act on the last, an outcome."""

    variables: tuple[Variable, ...]
    basis: Basis
    assignment: Assignment | None = None

    @cached_property
    def starts(self) -> Ints:
        """Where each variable's latent columns start, and where the last end."""
        return _starts([len(variable.margins) for variable in self.variables])

    @property
    def width(self) -> int:
        return int(self.starts[-1])

    @property
    def covariate_width(self) -> int:
        """The number of latent columns before the outcome's."""
        return sum(len(each.margins) for each in self.variables if each.role != "outcome")

    def span(self, j: int) -> slice:
        return slice(self.starts[j], self.starts[j + 1])

    @cached_property
    def factors(self) -> list[int]:
        """The variables that enter the means."""
        return [j for j, variable in enumerate(self.variables) if not variable.margins]

    @cached_property
    def categories(self) -> list[int]:
        """The factors that the classes have probabilities for."""
        return [j for j in self.factors if self.variables[j].role != "treatment"]

    @cached_property
    def level_starts(self) -> Ints:
        return _starts([len(self.variables[j].order) for j in self.categories])

    @cached_property
    def terms(self) -> Terms:
        basis, margins = self.basis, [m for variable in self.variables for m in variable.margins]
        readers = [basis.readers(j) for j in range(len(self.variables))]
        segments = [np.c_[np.r_[m.cuts, np.inf], m.intercepts, m.slopes] for m in margins]
        return Terms(
            *(basis.orders, basis.variables, basis.factors, basis.centres),
            _starts([len(each) for each in readers]),
            np.concatenate(readers),
            np.repeat(np.arange(len(self.variables)), np.diff(self.starts)),
            self.starts,
            _starts([len(each) for each in segments]),
            np.concatenate(segments),
        )

    @property
    def term_names(self) -> list[str]:
        names = [
            " x ".join(factor.label(self.variables[factor.variable]) for factor in product)
            for product in self.basis.products()
        ]
        return [
            f"{name} ({t + 1})" if names.count(name) > 1 else name for t, name in enumerate(names)
        ]

    def read(self, latent: Floats, known: Floats) -> Floats:
        """Rows x variables: the modelled values from `latent`, and the factors' from `known`."""
        values = known.copy()
        for j, variable in enumerate(self.variables):
            if variable.margins:
                values[:, j] = variable.read(latent[:, self.span(j)])
        return values

    def to_state(self) -> dict[str, Any]:
        state = {"variables": [x.to_state() for x in self.variables], "basis": asdict(self.basis)}
        return state | ({"assignment": self.assignment._asdict()} if self.assignment else {})

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        variables = tuple(map(Variable.from_state, state["variables"]))
        assignment = Assignment(**state["assignment"]) if "assignment" in state else None
        return cls(variables, Basis(**state["basis"]), assignment)

    def modelled(self, values: Floats, rng: Generator) -> Floats:
        """From rows x variables as the study codes them."""
        columns = []
        for j, variable in enumerate(self.variables):
            column = variable.modelled(values[:, j], rng.random(len(values)))
            jitter = _JITTER * rng.standard_normal(len(values))
            if variable.shape is not None:
                margin = variable.margins[0]
                column = margin.moved(column, jitter)
            columns.append(column)
        return np.column_stack(columns)


class Table:
    """`modelled` is rows x variables, with NaN for a gap. Factors have none.

    `references` is the level of each factor that has no effect of its own; a row whose cluster
    is negative has no cluster's effect.
    """

    def __init__(
        self,
        layout: Layout,
        modelled: Floats,
        arms: Ints,
        references: Sequence[int],
        clusters: Ints | None = None,
        cluster_count: int = 0,
    ) -> None:
        self.layout, self.modelled, self.arms = layout, modelled, arms
        self.references, self.clusters, self.cluster_count = references, clusters, cluster_count
        self.n, self.gaps = len(modelled), np.isnan(modelled)
        self.low, self.high = np.empty((2, self.n, layout.width))
        for j, variable in enumerate(layout.variables):
            for column, ends in enumerate(variable.intervals(modelled[:, j]), layout.starts[j]):
                self.low[:, column], self.high[:, column] = ends

    def with_layout(self, layout: Layout, modelled: Floats | None = None) -> "Table":
        modelled = self.modelled if modelled is None else modelled
        return Table(
            layout, modelled, self.arms, self.references, self.clusters, self.cluster_count
        )

    @cached_property
    def is_latent(self) -> Bools:
        return self.low < self.high

    @cached_property
    def cells(self) -> Cells:
        terms = self.layout.terms
        rows, columns = np.nonzero(self.is_latent)
        low, high, variable = self.low[rows, columns], self.high[rows, columns], terms.variable_of
        is_read = (np.diff(terms.reader_starts) > 0)[variable[columns]]
        runs = np.where(np.isinf(low) & np.isinf(high), FREE, BOUNDED)
        runs[is_read & self.gaps[rows, variable[columns]]] = LINKED
        is_number = np.array([each.shape is not None for each in self.layout.variables])[variable]
        return _cells(self.n, rows, columns, runs, low, high, is_number)

    @cached_property
    def sparse_columns(self) -> dict[int, tuple[float, Bools]]:
        """The latent columns in which many cells are free: the share, and a mask, of those."""
        cells, masks = self.cells, {}
        is_free = np.zeros(self.low.shape, dtype=bool)
        is_free[cells.row, cells.column] = (
            np.arange(len(cells.row)) < cells.runs[cells.row, BOUNDED]
        )
        for j in np.flatnonzero(is_free.mean(axis=0) >= _SPARSE_SHARE):
            masks[int(j)] = float(is_free[:, j].mean()), is_free[:, j].copy()
        return masks

    @cached_property
    def jumps(self) -> Jumps:
        cells, y = self.cells, self.layout.width - 1
        rows = np.flatnonzero(cells.runs[:, END] > cells.runs[:, LINKED])
        runs = cells.runs[rows]
        linked, free = runs[:, END] - runs[:, LINKED], runs[:, BOUNDED] - runs[:, FREE]
        chosen = np.full((len(rows), _CELLS_IN_A_JUMP), y)
        used = np.ones(chosen.shape, dtype=bool)
        for slot in range(_CELLS_IN_A_JUMP - 1):  # linked first, from a different one by row
            place = runs[:, LINKED] + (rows + slot) % linked
            place = np.where(slot < linked, place, runs[:, FREE] + slot - linked)
            chosen[:, slot] = cells.column[np.minimum(place, len(cells.column) - 1)]
            used[:, slot] = (slot < linked + free) & (chosen[:, slot] != y)
        owners, free = np.nonzero(used)[0], np.full(used.sum(), FREE)
        unbounded = np.full(len(free), np.inf)
        groups = self.groups._replace(arms=self.groups.arms[rows], levels=self.groups.levels[rows])
        proposed = _cells(
            len(rows), owners, chosen[used], free, -unbounded, unbounded, np.zeros(y + 1, bool)
        )
        return Jumps(rows, proposed, groups)

    @cached_property
    def effect_starts(self) -> Ints:
        sizes = [len(self.layout.variables[j].order) - 1 for j in self.layout.factors]
        return _starts(sizes + [self.cluster_count] * (self.clusters is not None))

    @cached_property
    def design(self) -> sparse.csr_array:
        """Rows x effects."""
        places = []
        for j, reference in zip(self.layout.factors, self.references, strict=True):
            ranks = self.modelled[:, j].astype(int)
            places.append(np.where(ranks == reference, -1, ranks - (ranks > reference)))
        stacked = np.array(places + [self.clusters] * (self.clusters is not None), dtype=int)
        factors, rows = np.nonzero(stacked.reshape(-1, self.n) >= 0)
        effects = self.effect_starts[factors] + stacked.reshape(-1, self.n)[factors, rows]
        shape = self.n, self.effect_starts[-1]
        return sparse.csr_array((np.ones(len(rows)), (rows, effects)), shape)

    @cached_property
    def groups(self) -> Groups:
        layout, by_effect = self.layout, self.design.tocsc()
        levels = self.modelled[:, layout.categories] + layout.level_starts[:-1]
        return Groups(
            self.arms.astype(np.uint32),
            np.ascontiguousarray(levels, dtype=np.uint32),
            layout.level_starts,
            self.effect_starts,
            by_effect.indptr.astype(np.int64),
            by_effect.indices.astype(np.uint32),
        )

    def arm_regressors(self, latent: Floats) -> Floats:
        """What `Assignment.linear` multiplies."""
        design = self.design[:, : self.effect_starts[len(self.layout.categories)]]
        return np.hstack(
            [np.ones((self.n, 1)), latent[:, : self.layout.covariate_width], design.toarray()]
        )

    @cached_property
    def linked_arms(self) -> Arms:
        model, terms = self.layout.assignment, padded_zeros(len(self.layout.basis))
        if model is None:
            return Arms(np.zeros(0), terms, np.zeros(0))
        terms[: len(model.terms)] = model.terms / model.sd
        targets = self.arms - self.arm_regressors(self.plain_latent()) @ model.linear
        return Arms(
            targets / model.sd,
            terms,
            np.pad(model.gaps, (0, self.layout.width - len(model.gaps))) / model.sd,
        )

    @property
    def known(self) -> Floats:
        """Rows x variables: each factor's rank, and 0 for the other variables."""
        return np.where(np.diff(self.layout.starts) == 0, self.modelled, 0.0)

    def log_priors(self, parameters: Parameters) -> Floats:
        """Rows x classes: the log chance of the class and the categories, given the arm."""
        starts, weights = self.layout.level_starts, parameters.cell_weights.T
        with np.errstate(divide="ignore"):
            logs = np.log([parameters.control_weights, parameters.treated_weights])[self.arms]
        for f, levels in enumerate(self.groups.levels.T):
            logs += np.log(weights[levels] / weights[starts[f] : starts[f + 1]].sum(axis=0))
        return logs

    @cached_property
    def gap_rows(self) -> dict[int, Ints]:
        """For each incomplete variable."""
        return {int(j): np.flatnonzero(self.gaps[:, j]) for j in np.flatnonzero(self.gaps.any(0))}

    def fills(self, latent: Floats, j: int) -> Floats:
        """The modelled values that `latent` gives to a variable's gaps."""
        return self.layout.variables[j].read(latent[self.gap_rows[j], self.layout.span(j)])

    @cached_property
    def imputed(self) -> list[int]:
        """The incomplete variables whose gaps a user sees filled."""
        return [j for j in self.gap_rows if self.layout.variables[j].role == "covariate"]

    def restored(self, cells: Floats, rng: Generator) -> Floats:
        """From their `fills`, end to end along the last axis, to values as the study codes them."""
        values, start = np.empty(cells.shape), 0
        for j in self.imputed:
            own = slice(start, start := start + len(self.gap_rows[j]))
            restored = self.layout.variables[j].restore(cells[..., own].ravel(), rng)
            values[..., own] = restored.reshape(*cells.shape[:-1], -1)
        return values

    def completed(self, latent: Floats) -> Floats:
        values = self.modelled.copy()
        for j, rows in self.gap_rows.items():
            values[rows, j] = self.fills(latent, j)
        return values

    def plain_latent(self) -> Floats:
        """A valid value of every latent cell, as near to 0 as it comfortably can be."""
        margin = np.minimum((self.high - self.low) / 2, 0.3)
        return np.clip(0.0, self.low + margin, self.high - margin)


def _cells(
    n: int, rows: Ints, columns: Ints, runs: Ints, low: Floats, high: Floats, is_number: Bools
) -> Cells:
    """From each cell's row, column, run and limits, and which columns are those of numbers."""
    order = np.argsort(keys := rows * END + runs, kind="stable")
    starts = np.searchsorted(keys[order], np.arange(n)[:, None] * END + np.arange(END + 1))
    rows, columns, runs = rows[order], columns[order], runs[order]
    by_gaps = np.lexsort((starts[:, BOUNDED] - starts[:, FREE], np.arange(n) // ROWS_IN_CACHE))
    by_column = np.lexsort((columns, rows // ROWS_IN_CACHE))
    bounded, linked = (by_column[runs[by_column] == run] for run in (BOUNDED, LINKED))
    smooth = linked[is_number[columns[linked]]]
    # Unsigned, so that a kernel need not allow for negative indices.
    rows, columns, *orders = (
        x.astype(np.uint32) for x in (rows, columns, by_gaps, bounded, linked, smooth)
    )
    return Cells(starts, rows, columns, low[order], high[order], *orders)


def _starts(sizes: Sequence[int] | Ints) -> Ints:
    return np.append(0, np.cumsum(sizes, dtype=np.int64))
