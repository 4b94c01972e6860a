"""From a study's columns to the mixture's variables, and back."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from lcgl.data.columns import Column
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.location.specification.observations import ARM, Completion, Observations
from lcgl.location.specification.settings import Settings
from lcgl.location.specification.shapes import Calibration, Shape, spread_ties
from lcgl.numerics.compiled import Floats


@dataclass(frozen=True)
class ModelledColumn:
    """A column in the model, with its values; `position` is None for the treatment and outcome."""

    column: Column
    values: Floats
    position: int | None = None

    @cached_property
    def gaps(self) -> np.ndarray:
        return np.isnan(self.values)

    @property
    def observed(self) -> Floats:
        return self.values[~self.gaps]

    @property
    def codes(self) -> Floats:
        return self.column.bin_codes(self.values) if self.column.bins else self.values

    @property
    def levels(self) -> tuple[Any, ...]:
        if not self.column.bins:
            return self.column.levels
        edges = (-np.inf, *self.column.bins, np.inf)
        return tuple(f"({low:.10g}, {high:.10g}]" for low, high in pairwise(edges))


class Representation:
    """`shapes` are inferred from the data unless given, as they are for a saved fit."""

    def __init__(
        self, study: Study, settings: Settings, shapes: Mapping[str, Shape] | None = None
    ) -> None:
        self.study, self.keep_shapes = study, settings.keep_shapes
        covariates = [
            ModelledColumn(each, study.values[:, j], j) for j, each in enumerate(study.columns)
        ]
        outcomes = _outcome_columns(study) if settings.use_outcome else []
        if settings.use_treatment and study.is_treated is None:
            raise DataError("use_treatment=True needs a Study with a treatment.")
        for variable in [*covariates, *outcomes]:
            if variable.gaps.all():
                raise DataError(f"Column {variable.column.name!r} has no observed value. Drop it.")

        self.columns = [*covariates, *outcomes]
        arms = np.zeros(study.n) if study.is_treated is None else study.is_treated.astype(float)
        self.categorical = [ModelledColumn(Column(study.treatment or "", "binary", (0, 1)), arms)]
        self.continuous: list[ModelledColumn] = []
        for variable in self.columns:
            is_categorical = variable.column.categorical or variable.column.bins
            (self.categorical if is_categorical else self.continuous).append(variable)
        self.anchors = tuple(
            j
            for j, variable in enumerate(self.categorical)
            if variable.position is None and (j != ARM or settings.use_treatment)
        )
        self.shapes = shapes or {
            variable.column.name: Shape.of(variable.column, variable.observed)
            for variable in self.continuous
        }
        self.data = self._observations()

    def _observations(self) -> Observations:
        levels = np.empty((self.study.n, len(self.categorical)), dtype=np.int16)
        for j, variable in enumerate(self.categorical):
            levels[:, j] = np.nan_to_num(variable.codes, nan=-1)
        values = np.empty((self.study.n, len(self.continuous)))
        rng = np.random.default_rng(0)  # the modelled values must be a function of the data alone
        for a, variable in enumerate(self.continuous):
            scaled = self.shapes[variable.column.name].forward(variable.values)
            values[:, a] = spread_ties(scaled, rng) if self.keep_shapes else scaled
        centre, scale = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        scale[scale == 0] = 1.0
        return Observations(
            levels=levels,
            level_names=tuple(tuple(map(str, variable.levels)) for variable in self.categorical),
            categorical_names=tuple(variable.column.name for variable in self.categorical),
            values=(values - centre) / scale,
            continuous_names=tuple(_label(variable.column) for variable in self.continuous),
            centre=centre,
            scale=scale,
            imputed_levels=self._gaps_to_fill(self.categorical),
            imputed_values=self._gaps_to_fill(self.continuous),
        )

    def _gaps_to_fill(self, columns: list[ModelledColumn]) -> np.ndarray:
        """A cell that does not apply is drawn too, but no data decide it and nobody sees it."""
        marked, gaps = np.zeros((self.study.n, len(columns)), dtype=bool), self.study.gaps
        for j, variable in enumerate(columns):
            if variable.position is not None:
                marked[:, j] = gaps[:, variable.position]
        return marked

    @cached_property
    def _calibrations(self) -> list[Calibration]:
        return [Calibration(self.shapes[s.column.name], s.observed) for s in self.continuous]

    def restore(
        self, drawn: Completion, redraws: Floats | None, rng: Generator, *, gaps_only: bool = True
    ) -> Floats:
        """The study's values with their gaps taken from `drawn`; or every modelled cell.

        `redraws`, the model's own draws of the observed cells, calibrate the continuous columns.
        """
        wanted = self.columns[: len(self.study.columns)] if gaps_only else self.columns
        table, data = np.empty((len(wanted), len(drawn.classes))).T, self.data
        if gaps_only:
            table = np.array([variable.values for variable in wanted]).T
        place = {id(s): j for j, s in enumerate(wanted) if s.gaps.any() or not gaps_only}
        for j, variable in enumerate(self.categorical):
            if id(variable) in place:
                rows = variable.gaps if gaps_only else slice(None)
                codes = drawn.levels[rows, j]
                filled = _donors(variable, codes, rng) if variable.column.bins else codes
                table[rows, place[id(variable)]] = filled
        for a, variable in enumerate(self.continuous):
            if id(variable) not in place:
                continue
            rows = variable.gaps if gaps_only else slice(None)
            modelled = data.centre[a] + data.scale[a] * drawn.values[rows, a]
            if redraws is None:
                filled = self.shapes[variable.column.name].restore(modelled)
            else:
                again = data.centre[a] + data.scale[a] * redraws[~variable.gaps, a]
                filled = self._calibrations[a].apply(modelled, again)
            table[rows, place[id(variable)]] = filled
        return table


def _label(column: Column) -> str:
    if column.transform is None:
        return column.name
    return column.transform.label.replace("(x", f"({column.name}", 1)


def _donors(variable: ModelledColumn, bins: np.ndarray, rng: Generator) -> Floats:
    """An observed value from each drawn bin, or the nearest one if a resample left it empty."""
    ordered = np.sort(variable.observed)
    codes = variable.column.bin_codes(ordered)
    start, stop = np.searchsorted(codes, bins, "left"), np.searchsorted(codes, bins, "right")
    picked = start + (rng.random(len(bins)) * (stop - start)).astype(int)
    return ordered[np.minimum(picked, len(ordered) - 1)]


def _outcome_columns(study: Study) -> list[ModelledColumn]:
    if study.outcome is None or study.outcome_values is None:
        raise DataError("use_outcome=True needs a Study with an outcome.")
    if study.event is None or study.event_values is None:
        kind: Any = study.outcome_kind
        levels = (0, 1) if kind == "binary" else ()
        return [ModelledColumn(Column(study.outcome, kind, levels), study.outcome_values)]
    hazard = cumulative_hazard(study.outcome_values, study.event_values)
    return [
        ModelledColumn(Column(f"cumulative hazard at {study.outcome}", "continuous"), hazard),
        ModelledColumn(Column(study.event, "binary", (0, 1)), study.event_values),
    ]


def cumulative_hazard(times: Floats, events: Floats) -> Floats:
    """The Nelson-Aalen estimate at each unit's own time.

    With the event indicator, it is what a proportional-hazards outcome tells about a covariate
    (White and Royston 2009).
    """
    known = ~np.isnan(times) & ~np.isnan(events)
    grid, which, leaving = np.unique(times[known], return_inverse=True, return_counts=True)
    at_risk = leaving[::-1].cumsum()[::-1]
    hazard = np.append(0.0, np.cumsum(np.bincount(which, events[known]) / at_risk))
    return np.where(np.isnan(times), np.nan, hazard[np.searchsorted(grid, times, "right")])
