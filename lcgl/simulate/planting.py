"""Real patterns of gaps planted in complete rows (Mitra and Reiter 2011, section 5.2)."""

from functools import partial

import numpy as np
import pandas as pd

from lcgl.data.study import Study
from lcgl.errors import DataError, nearest_hint
from lcgl.simulate.sample import Design, Sample, Seed


def plant_gaps(
    complete: pd.DataFrame, patterns: pd.DataFrame, *, random_seed: Seed = None
) -> pd.DataFrame:
    """Give each row a pattern of gaps drawn, with replacement, from the rows of `patterns`.

    Parameters
    ----------
    complete
        The table to delete values from; it is not changed.
    patterns
        True where a value is missing, as ``table.isna()`` gives. Its columns are among those of
        `complete`; other columns get no gaps.
    random_seed
    """
    _check_patterns(patterns, list(complete.columns))
    drawn = patterns.iloc[
        np.random.default_rng(random_seed).integers(len(patterns), size=len(complete))
    ]
    table = complete.copy()
    for name in patterns:
        table[name] = complete[name].mask(drawn[name].to_numpy())
    return table


def planted(study: Study, *, patterns: pd.DataFrame | None = None) -> Design:
    """Make a design of a study's complete rows, with fresh gaps planted in each replicate.

    The true effect is unknown, so a method is judged by its distance from the complete-data
    estimate, and by the balance of the values that were deleted.

    Parameters
    ----------
    study
        Its rows with every covariate and the outcome are the complete data.
    patterns
        As for `plant_gaps`. By default the study's own patterns among its covariates.
    """
    if study.treatment is None or study.outcome is None or study.event is not None:
        raise DataError(
            "Planting needs a study with a treatment and a continuous or binary outcome."
        )
    if study.constraints is not None:
        raise DataError(
            "Planting deletes cells one by one, and knows nothing of applies=, derived= or rules=. "
            "Give it a study without them."
        )
    covariates = list(study.covariates)
    if patterns is None:
        patterns = study.table[covariates].isna()
    _check_patterns(patterns, covariates)
    if not patterns.to_numpy().any():
        raise DataError(
            "There are no gaps to copy. Give patterns=, such as another table's isna()."
        )
    complete = study.table[[*covariates, study.treatment, study.outcome]].dropna()
    if complete[study.treatment].nunique() < 2:
        raise DataError(
            f"The {len(complete)} complete rows do not hold both arms of {study.treatment!r}. "
            "Leave out the covariates with the most gaps."
        )
    categorical = tuple(column.name for column in study.columns if column.categorical)
    roles = (study.treatment, study.outcome, categorical, study.treated)
    return partial(_planted_sample, complete, patterns, roles)


def _planted_sample(
    complete: pd.DataFrame, patterns: pd.DataFrame, roles: tuple, *, random_seed: Seed = None
) -> Sample:
    return Sample(plant_gaps(complete, patterns, random_seed=random_seed), complete, np.nan, *roles)


def _check_patterns(patterns: pd.DataFrame, known: list[str]) -> None:
    if patterns.empty or not all(map(pd.api.types.is_bool_dtype, patterns.dtypes)):
        raise DataError("patterns must be a table of True and False, such as table.isna().")
    for name in patterns:
        if name not in known:
            raise DataError(
                f"patterns has the column {name!r}, which cannot be given gaps here."
                f"{nearest_hint(name, known)} Rename it or drop it."
            )
