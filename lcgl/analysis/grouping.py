"""Which subgroup each row is in. Where the column has gaps, that differs between imputations."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from lcgl.analysis.samples import AdjustedSamples
from lcgl.data.notes import counted
from lcgl.data.study import Study
from lcgl.data.validation.covariates import Encoded
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats, Ints

_MOST_GROUPS = 30
_MOST_VALUES_AS_GROUPS = 10


@dataclass(frozen=True, eq=False)
class Grouping:
    """`codes` has a row for each completed table, and gives each unit's place in `labels`."""

    labels: list[object]
    codes: Ints
    share_imputed: float

    @classmethod
    def of(cls, samples: AdjustedSamples, name: str, cuts: Sequence[float] | float | None) -> Self:
        study = samples.study
        column, values = require_groups(study, name, cuts)
        gaps = np.isnan(values)
        if name in study.covariates:
            j = study.covariates.index(name)
            cells, gaps = np.array([table[:, j] for table, _ in samples.tables()]), study.gaps[:, j]
        else:
            cells = np.array([values] * sum(len(each.fills) for each in samples.adjusted))
        # An imputed filter may say that a gap does not apply after all.
        is_imputed = samples.imputes and name in study.covariates
        if not is_imputed and (gaps & samples.rows).any():
            raise DataError(
                f"Column {name!r} has {counted(gaps.sum(), 'gap')} that this analysis did not "
                "impute. Make it a covariate, with a recipe that imputes."
            )
        labels: list[object] = list(column.levels)
        codes = cells
        if cuts is not None:
            points = cut_points(cuts)
            labels, codes = _intervals(points), np.searchsorted(points, cells)
        elif not column.categorical:
            points = np.unique(cells[~np.isnan(cells)])
            labels, codes = pd.Series(points).convert_dtypes().tolist(), points.searchsorted(cells)
        if np.isnan(cells[:, samples.rows]).any():
            labels.append("does not apply")
        codes = np.where(np.isnan(cells), len(labels) - 1, codes).astype(int)
        return cls(labels, codes, float(gaps[samples.rows].mean()))


def require_groups(study: Study, name: str, cuts: Sequence[float] | float | None) -> Encoded:
    """The column and its values, if it can define subgroups. This needs no analysis."""
    if not isinstance(name, str):
        raise DataError(f"by takes the name of one column; got {name!r}.")
    if name in (study.treatment, study.outcome, study.event, study.exposure, *study.auxiliary):
        raise DataError(
            f"Subgroups of {name!r} would condition on something that need not precede the "
            "treatment. Name a covariate, or another column that was known beforehand."
        )
    column, values = study.encoded(name)
    if cuts is not None and column.categorical:
        raise DataError(f"Column {name!r} has levels, and each is a group. Drop cuts.")
    count = len(column.levels) if cuts is None else len(cut_points(cuts)) + 1
    if cuts is None and not column.categorical:
        count = len(np.unique(values[~np.isnan(values)]))
        if count > _MOST_VALUES_AS_GROUPS or np.isnan(values).any():
            raise DataError(
                f"Column {name!r} is continuous. Say where to divide it, as in "
                f"cuts=[{np.nanmedian(values):.4g}]."
            )
    if count > _MOST_GROUPS:
        raise DataError(f"{name!r} makes {count:,} groups; the most is {_MOST_GROUPS}. Join some.")
    return column, values


def cut_points(cuts: Sequence[float] | float) -> Floats:
    points = np.atleast_1d(pd.to_numeric(np.ravel(cuts), errors="coerce")).astype(float)
    if not (len(points) and np.isfinite(points).all() and (np.diff(points) > 0).all()):
        raise DataError(f"cuts takes numbers in rising order, such as [40, 60]; got {cuts!r}.")
    return points


def _intervals(points: Floats) -> list[object]:
    ends = [f"{point:,.10g}" for point in points]
    inner = [f"over {low}, up to {high}" for low, high in pairwise(ends)]
    return [f"up to {ends[0]}", *inner, f"over {ends[-1]}"]
