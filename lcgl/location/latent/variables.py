"""A column as the latent mixture sees it: from its values to latent intervals, and back."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.random import Generator

from lcgl.data.columns import Column
from lcgl.location.latent.margins import Margin, spread_ties
from lcgl.location.specification.shapes import Shape
from lcgl.numerics.compiled import Floats, Ints

type Role = Literal["covariate", "outcome", "design", "treatment"]
"""A "design" column, such as a survey weight, only informs the others."""

_TIED_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the model. Its *modelled* value is a transformed number, or a level's rank.

    Attributes
    ----------
    margins
        One for each of its latent columns. A complete category has none: it enters the means.
        A nominal one has one for each level but the last, and takes the first level whose latent
        value falls below its threshold.
    order
        The code of the level of each rank; empty for a number.
    shape
        A number's limits and transform.
    donors
        Sorted observed values, if imputations are to be among them.
    """

    column: Column
    role: Role
    margins: tuple[Margin, ...]
    order: Ints
    shape: Shape | None
    donors: Floats

    @classmethod
    def category(cls, column: Column, role: Role, values: Floats, *, latent: bool) -> Self:
        """For a categorical or binned column."""
        observed = values[~np.isnan(values)]
        donors = np.sort(observed) if column.bins else np.empty(0)
        codes = (column.bin_codes(observed) if column.bins else observed).astype(int)
        counts = np.bincount(codes, minlength=len(column.levels) or len(column.bins or ()) + 1)
        order, margins = np.arange(len(counts)), []
        if latent and column.kind == "nominal" and np.count_nonzero(counts) > 2:
            # Rare levels first, so that few latent cells are left without a constraint.
            order = np.argsort(np.where(counts > 0, counts, np.inf), kind="stable")
            ranked = counts[order][counts[order] > 0]
            margins = [
                Margin.steps(np.array([ranked[rank], ranked[rank + 1 :].sum()]))
                for rank in range(len(ranked) - 1)
            ]
        elif latent:
            margins = [Margin.steps(counts)]
        return cls(column, role, tuple(margins), order, None, donors)

    @classmethod
    def number(cls, column: Column, role: Role, values: Floats, *, keep_shape: bool) -> Self:
        """With a normal-scores margin if it is to keep its shape, and else with a linear one."""
        observed = values[~np.isnan(values)]
        shape, distinct = Shape.of(column, observed), np.unique(observed)
        margin = (Margin.normal_scores if keep_shape else Margin.linear)(shape.forward(observed))
        is_tied = keep_shape and len(distinct) < (1 - _TIED_SHARE) * len(observed)
        donors = distinct if is_tied else np.empty(0)
        return cls(column, role, (margin,), np.empty(0, dtype=int), shape, donors)

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def level_names(self) -> list[str]:
        """By rank."""
        edges = (-np.inf, *(self.column.bins or ()), np.inf)
        if self.column.bins:
            return [f"({edges[code]:.10g}, {edges[code + 1]:.10g}]" for code in self.order]
        return [str(self.column.levels[code]) for code in self.order]

    @property
    def latent_names(self) -> list[str]:
        if len(self.margins) > 1:
            return [f"{self.name}={level}" for level in self.level_names[: len(self.margins)]]
        transform = self.shape and self.shape.transform
        label = transform.label.replace("(x", f"({self.name}", 1) if transform else self.name
        return [label] * len(self.margins)

    @property
    def is_continuous(self) -> bool:
        """Whether no value stands for an interval."""
        return self.shape is not None and bool(self.margins[0].slopes.all())

    @cached_property
    def _ranks(self) -> Floats:
        return np.append(np.argsort(self.order), np.nan)

    def modelled(self, values: Floats, uniforms: Floats) -> Floats:
        """Ranks, or transformed numbers with their lighter ties spread by `uniforms`."""
        if self.shape is None:
            codes = self.column.bin_codes(values) if self.column.bins else values
            return self._ranks[np.nan_to_num(codes, nan=-1).astype(int)]
        numbers = self.shape.forward(values)
        return np.where(self.margins[0].is_spike(numbers), numbers, spread_ties(numbers, uniforms))

    def intervals(self, modelled: Floats) -> list[tuple[Floats, Floats]]:
        """For each latent column, the lowest and highest value that each row allows it."""
        if len(self.margins) == 1:
            return [self.margins[0].intervals(modelled)]
        return [
            margin.intervals(np.where(modelled >= rank, modelled > rank, np.nan))
            for rank, margin in enumerate(self.margins)
        ]

    def read(self, latent: Floats) -> Floats:
        """The modelled values that rows x latent columns give."""
        if len(self.margins) == 1:
            return self.margins[0].values_at(latent[:, 0])
        passed = latent > np.array([margin.cuts[0] for margin in self.margins])
        return np.cumprod(passed, axis=1).sum(axis=1).astype(float)

    def restore(self, modelled: Floats, rng: Generator) -> Floats:
        """Values as the study codes them. Only a binned column uses `rng`."""
        donors = self.donors
        if self.shape is None:
            codes = self.order[modelled.astype(int)]
            if not self.column.bins:
                return codes.astype(float)
            bins = self.column.bin_codes(donors)
            start, stop = (
                np.searchsorted(bins, codes, "left"),
                np.searchsorted(bins, codes, "right"),
            )
            picked = start + (rng.random(len(codes)) * (stop - start)).astype(int)
            return donors[np.minimum(picked, len(donors) - 1)]
        values = self.shape.restore(modelled)
        if not len(donors):
            return values
        nearest = donors[np.searchsorted(self._donor_edges, modelled)]
        return np.where((values < donors[0]) | (values > donors[-1]), values, nearest)

    @cached_property
    def _donor_edges(self) -> Floats:
        assert self.shape is not None
        donors = self.shape.forward(self.donors)
        return (donors[1:] + donors[:-1]) / 2

    def to_state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(
            Column.from_state(state["column"]),
            state["role"],
            tuple(Margin(**margin) for margin in state["margins"]),
            state["order"],
            state["shape"] and Shape.from_state(state["shape"]),
            state["donors"],
        )
