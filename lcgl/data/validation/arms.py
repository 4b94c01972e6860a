"""Whether the treated and the controls can be compared, a covariate at a time."""

from collections.abc import Sequence

import numpy as np

from lcgl.data.columns import Column
from lcgl.data.notes import Notes, counted, listed
from lcgl.data.validation.redundancy import width
from lcgl.errors import DataError

_FEWEST_IN_ARM = 2
_SMALL_ARM = 10


def require_units(treatment: str, is_treated: np.ndarray, notes: Notes) -> None:
    """Refuse an arm that is too small for a standard error."""
    n_treated, n_controls = int(is_treated.sum()), int((~is_treated).sum())
    sizes = f"{counted(n_treated, 'treated unit')} and {counted(n_controls, 'control')}"
    if min(n_treated, n_controls) < _FEWEST_IN_ARM:
        raise DataError(
            f"Too few units: the treatment {treatment!r} has {sizes}, and each arm needs at least "
            f"{_FEWEST_IN_ARM}. Check its coding, or supply more rows."
        )
    if min(n_treated, n_controls) < _SMALL_ARM:
        notes.warn(f"The treatment {treatment!r} has only {sizes}: intervals will be rough.")
    if n_treated > n_controls:
        notes.append(f"The treatment {treatment!r} has more treated units than controls.")


def require_outcomes(outcome: str, has_outcome: np.ndarray, is_treated: np.ndarray) -> None:
    for noun, arm in (("treated unit", is_treated), ("control", ~is_treated)):
        if (count := int(has_outcome[arm].sum())) < _FEWEST_IN_ARM:
            raise DataError(
                f"Too few units: the outcome {outcome!r} is observed for {counted(count, noun)}, "
                f"and each arm needs at least {_FEWEST_IN_ARM}. Check its missing codes."
            )


def require_weights(weights: str, counts: np.ndarray, is_treated: np.ndarray) -> None:
    """`counts` marks the rows that have a weight above 0 and, if there is one, an outcome."""
    for noun, arm in (("treated unit", is_treated), ("control", ~is_treated)):
        if (count := int(counts[arm].sum())) < _FEWEST_IN_ARM:
            raise DataError(
                f"Too few units: the weight {weights!r} leaves {counted(count, noun)} to compare, "
                f"and each arm needs at least {_FEWEST_IN_ARM}. Check where it is 0."
            )


def require_rows_for(treatment: str, columns: Sequence[Column], n_rows: int) -> None:
    """Refuse covariates so many that they would separate any treatment."""
    needed = 1 + sum(map(width, columns))
    if n_rows <= needed + 1:
        widest = max(columns, key=width)
        raise DataError(
            f"Too few units: {n_rows} rows cannot fit the {needed} coefficients of a score for "
            f"{treatment!r}. Name fewer columns with covariates="
            + (f", or group the levels of {widest.name!r}." if width(widest) > 1 else ".")
        )


def compare_arms(
    column: Column, values: np.ndarray, treatment: str, is_treated: np.ndarray, notes: Notes
) -> None:
    """Refuse a covariate that separates the arms; note levels and gaps that only one arm has."""
    name, seen = column.name, ~np.isnan(values)
    treated, controls = values[seen & is_treated], values[seen & ~is_treated]
    for arm, observed in (("treated", treated), ("controls", controls)):
        if not len(observed):
            raise DataError(
                f"Column {name!r} is never observed among the {arm}, so it can be neither imputed "
                "nor balanced there. Leave it out of covariates=."
            )
    if column.categorical:
        counts = [
            np.bincount(arm.astype(np.intp), minlength=len(column.levels))
            for arm in (treated, controls)
        ]
        apart = not (counts[0] * counts[1]).any()
    else:
        apart = treated.min() > controls.max() or treated.max() < controls.min()
    if apart:
        raise DataError(
            f"Column {name!r} separates the treatment {treatment!r} perfectly: no control has a "
            "value in the range of the treated, so there is nobody to compare them with. If it "
            "defines the treatment or came after it, leave it out of covariates=."
        )
    if column.categorical:
        _note_levels(column, counts[0], counts[1], notes)
    gaps_by_arm = np.bincount(is_treated[~seen], minlength=2)
    if gaps_by_arm.any() and not gaps_by_arm.all():
        arm = "treated" if gaps_by_arm[1] else "controls"
        notes.append(f"Column {name!r} has gaps among the {arm} only.")


def _note_levels(column: Column, treated: np.ndarray, controls: np.ndarray, notes: Notes) -> None:
    def where(marked: np.ndarray) -> str:
        return listed(column.levels[code] for code in np.flatnonzero(marked))

    start = f"In column {column.name!r},"
    if not controls.all():
        notes.warn(
            f"{start} {where(controls == 0)} occurs among the treated only "
            f"({counted(int(treated[controls == 0].sum()), 'unit')}), and no control can balance "
            "it. Consider grouping it with another level."
        )
    if not treated.all():
        notes.warn(
            f"{start} {where(treated == 0)} occurs among the controls only "
            f"({counted(int(controls[treated == 0].sum()), 'unit')}), whose scores will be near 0."
        )
