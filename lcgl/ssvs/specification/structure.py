"""The encoded data and the priors, and the kernels' arrays made from them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg, special

from lcgl.data.columns import Column
from lcgl.numerics.compiled import Floats, Ints
from lcgl.ssvs.kernels.arrays import CONSTANT, FREE, Nodes, Parameters, Prior, Rows, State


def width(column: Column) -> int:
    """How many latents a column has, which is also how many coefficients."""
    return len(column.levels) - 1 if column.kind == "nominal" else 1


def raw_coding(column: Column) -> Floats:
    """Levels x terms, as coefficients are reported: an ordinal's rank, or dummies."""
    count = len(column.levels)
    return np.arange(float(count))[:, None] if column.kind == "ordinal" else np.eye(count)[:, 1:]


def raw_design(column: Column, values: Floats) -> Floats:
    """Rows x terms in the reported coding, with NaN for a gap."""
    if not column.categorical:
        return values[:, None]
    gaps = np.isnan(values)
    return np.where(
        gaps[:, None], np.nan, raw_coding(column)[np.where(gaps, 0, values).astype(int)]
    )


@dataclass(frozen=True, eq=False)
class Structure:
    """All that defines a posterior. Predictors are in the user's order, the response last."""

    columns: tuple[Column, ...]
    values: Floats  # as `lcgl.data.encoding` gives them
    sequence: Ints  # the predictors' positions, in the order in which they are modelled
    inclusion: Floats  # prior probabilities; only the 1s count under a beta-binomial prior
    edge_inclusion: float  # 1 for one level of selection
    prior: Prior
    basis: Floats  # the values that set the standardisation: `values`, unless they were replaced

    @property
    def predictors(self) -> tuple[Column, ...]:
        return self.columns[:-1]

    @property
    def response(self) -> Column:
        return self.columns[-1]

    @cached_property
    def by_node(self) -> Ints:
        """The position in `columns` of each node after the constant."""
        return np.append(self.sequence, len(self.sequence))

    @cached_property
    def node(self) -> Ints:
        """The node of each of `columns`."""
        return np.argsort(self.by_node) + 1

    @cached_property
    def centre(self) -> Floats:
        return np.where(self._categorical, 0.0, np.nanmean(self.basis, axis=0))

    @cached_property
    def scale(self) -> Floats:
        return np.where(self._categorical, 1.0, np.nanstd(self.basis, axis=0, ddof=1))

    @property
    def _categorical(self) -> list[bool]:
        return [column.categorical for column in self.columns]

    @cached_property
    def term_means(self) -> list[Floats]:
        """For each predictor, the observed means of its terms."""
        return [
            np.nanmean(raw_design(column, self.basis[:, position]), axis=0)
            for position, column in enumerate(self.predictors)
        ]

    def contrasts(self, position: int) -> Floats:
        """The matrix that turns a predictor's centred terms into its standardised design.

        The contrasts of a binary or nominal predictor give the difference between any two levels
        the same prior, so that no result depends on which level is the reference.
        """
        column = self.columns[position]
        if column.kind in ("continuous", "ordinal"):
            return np.array([[1.0 / np.nanstd(self.basis[:, position], ddof=1)]])
        by_level = -linalg.helmert(len(column.levels)).T / np.sqrt(2.0)
        return by_level[1:] - by_level[0]

    @cached_property
    def nodes(self) -> Nodes:
        widths = [1, *(width(self.columns[position]) for position in self.by_node)]
        starts = np.concatenate([[0], np.cumsum(widths)])
        most_levels = max(2, *(len(column.levels) for column in self.columns))
        bin_counts, coding = np.zeros(starts[-1], np.int64), np.zeros((starts[-1], most_levels))
        for position, column in enumerate(self.columns):
            span = slice(*starts[self.node[position] :][:2])
            bin_counts[span] = 2 if column.kind == "nominal" else len(column.levels)
            if column.categorical and position < len(self.predictors):
                centred = raw_coding(column) - self.term_means[position]
                coding[span, : len(column.levels)] = (centred @ self.contrasts(position)).T
        return Nodes(starts, np.repeat(np.arange(len(widths)), widths), bin_counts, coding)

    def state(self, values: Floats | None = None) -> State:
        """Fresh arrays for these rows (by default the structure's own), with no term included."""
        rows = self._rows(self.values if values is None else values)
        return State(self.nodes, self.prior, self._parameters(), rows)

    def _rows(self, values: Floats) -> Rows:
        nodes, count = self.nodes, len(values)
        ordered = ((values - self.centre) / self.scale)[:, self.by_node]
        ordered = np.column_stack([np.ones(count), ordered])
        missing, filled = np.isnan(ordered), np.nan_to_num(ordered)
        categorical = nodes.bin_counts > 0
        levels = np.where(categorical[nodes.starts[:-1]], filled, 0).astype(np.int64)
        latent = np.where(categorical, 0.0, filled[:, nodes.node_of])
        coded = nodes.coding[np.arange(len(categorical)), levels[:, nodes.node_of]]
        design = np.where(categorical, coded, latent)
        latent[:, -1] = 0.0
        levels[missing[:, -1], -1] = FREE
        by_column = (each.T.copy() for each in (missing, levels, latent, design))
        return Rows._make([*by_column, np.zeros((2, count))])

    def _parameters(self) -> Parameters:
        nodes = self.nodes
        size, count = len(nodes.node_of), len(nodes.starts) - 1
        probabilities = np.tril(np.full((count, count), self.edge_inclusion), -1)
        probabilities[-1, self.node[:-1]] = self.inclusion
        probabilities[:, CONSTANT] = nodes.bin_counts[nodes.starts[:-1]] == 0
        return Parameters(
            coefficients=np.zeros((size, size)),
            included=probabilities == 1.0,
            log_odds=special.logit(probabilities),
            slab_precisions=np.ones((count, count)),
            precisions=np.ones(size),
            thresholds=self._marginal_thresholds.copy(),
            inclusion_rate=np.array([0.5]),
        )

    @cached_property
    def _marginal_thresholds(self) -> Floats:
        """Those that give standard normal latents the observed shares of the levels."""
        nodes = self.nodes
        thresholds = np.full((len(nodes.node_of), nodes.coding.shape[1] + 1), np.inf)
        thresholds[:, 0] = -np.inf
        for position, column in enumerate(self.columns):
            if not column.categorical:
                continue
            codes, first = self.values[:, position], nodes.starts[self.node[position]]
            counts = 0.5 + (codes[:, None] == np.arange(len(column.levels))).sum(axis=0)
            if column.kind == "nominal":
                reaching = counts[0] + np.cumsum(counts[:0:-1])[::-1]
                thresholds[first : first + width(column), 1] = -special.ndtri(counts[1:] / reaching)
            else:
                shares = np.cumsum(counts)[:-1] / counts.sum()
                thresholds[first, 1 : len(counts)] = special.ndtri(shares)
        return thresholds

    def completed(self, rows: Rows) -> Floats:
        """The structure's predictors, with their gaps filled from these rows."""
        node = self.node[:-1]
        numbers = self.centre[:-1] + self.scale[:-1] * rows.latent[self.nodes.starts[node]].T
        drawn = np.where(self._categorical[:-1], rows.levels[node].T, numbers)
        return np.where(np.isnan(self.values[:, :-1]), drawn, self.values[:, :-1])

    def to_state(self) -> dict[str, Any]:
        return {
            "columns": [column.to_state() for column in self.columns],
            "values": self.values,
            "sequence": self.sequence,
            "inclusion": self.inclusion,
            "edge_inclusion": self.edge_inclusion,
            "prior": self.prior._asdict(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(
            tuple(map(Column.from_state, state["columns"])),
            state["values"],
            state["sequence"],
            state["inclusion"],
            state["edge_inclusion"],
            Prior(**state["prior"]),
            state["values"],
        )
