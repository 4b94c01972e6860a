"""From the user's table and names to the columns that a study uses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcgl.data.cells import MissingCodes, blanked, codes_by_column, holds_code
from lcgl.data.constraints.declared import Declarations
from lcgl.data.encoding import (
    Declared,
    as_names,
    as_pandas,
    require_columns,
    require_names,
    require_table,
)
from lcgl.data.limits import require_size
from lcgl.data.notes import Notes, counted, listed
from lcgl.data.shaping import Shaping
from lcgl.data.unused import UnusedColumns
from lcgl.errors import DataError

# These may be adjusted for as well, if the user names them as covariates.
_MAY_BE_COVARIATES = ("clusters", "exposure")


@dataclass(frozen=True)
class Selection:
    """`table` has the columns in use, with the user's codes made missing."""

    table: pd.DataFrame
    covariates: list[str]
    auxiliary: list[str]
    declarations: Declarations
    unused: UnusedColumns


def parts(given: Mapping[str, Any], treated: Any, positive: Any) -> dict[str, str]:
    """Return the name of the column in each part that is played, each by a column of its own."""
    named: dict[str, str] = {}
    for role, name in given.items():
        if name is None:
            continue
        if not pd.api.types.is_scalar(name):
            raise DataError(f"{role}= takes the name of one column; got {type(name).__name__}.")
        for other in (other for other in named if named[other] == str(name)):
            raise DataError(f"Column {name!r} is both the {other} and the {role}. Name another.")
        named[role] = str(name)
    for option, value, needed in (
        ("event", given["event"], "outcome"),
        ("exposure", given["exposure"], "outcome"),
        ("treated", treated, "treatment"),
        ("positive", positive, "outcome"),
    ):
        if value is not None and needed not in named:
            raise DataError(f"{option}= has no meaning without {needed}=. Name that column too.")
    if "exposure" in named and "event" in named:
        raise DataError(
            "exposure= is for an outcome that is a count, and event= for a survival time, which "
            "is its own time at risk. Drop one of them."
        )
    return named


def in_use(
    table: pd.DataFrame,
    parts: dict[str, str],
    roles: Mapping[str, Any],
    declared: Declared,
    shaping: Shaping,
    na_values: MissingCodes,
    notes: Notes,
) -> Selection:
    """`roles` has the study's arguments covariates, auxiliary, keep, applies, derived and rules."""
    table = as_pandas(table)
    require_table(table)
    codes = {str(name): each for name, each in codes_by_column(na_values, table.columns).items()}
    labels = table.columns.tolist()
    if not all(isinstance(label, str) for label in labels):
        table = table.set_axis([str(label) for label in labels], axis="columns")
    known = table.columns.tolist()
    declarations = Declarations.checked(roles["applies"], roles["derived"], roles["rules"], known)
    table = table.assign(**{name: np.nan for name in declarations.derived if name not in known})
    auxiliary, keep = as_names(roles["auxiliary"]), as_names(roles["keep"])
    taken = {*parts.values(), *auxiliary, *keep}
    others = (name for name in table.columns if name not in taken)
    names = as_names(others if roles["covariates"] is None else roles["covariates"])
    declarations.require_baseline(parts, names)
    playing = {*parts.values(), *names, *auxiliary}
    if needed := [name for name in declarations.names if name not in playing]:
        auxiliary += needed
        notes.append(f"Taken as auxiliary, for applies=, derived= or rules=: {listed(needed)}.")
    require_size(len(table), len(names) + len(auxiliary))
    _require_one_role_each(table, parts, names, auxiliary)
    require_columns(table, keep, "In keep=, the column")
    used = {*taken, *names, *auxiliary}
    _require_options_apply(table, [*names, *auxiliary], used, declared, shaping, notes)
    if renamed := [each for each in labels if not isinstance(each, str) and str(each) in used]:
        notes.append(f"The column labels {listed(renamed)} are turned into text.")

    unused = UnusedColumns(table.copy(deep=False), np.arange(len(table)), codes)
    table = table[[name for name in table.columns if name in used]]
    for name in (name for name in table.columns if codes.get(name)):
        is_code = holds_code(table[name], codes[name])
        if is_code.any():
            table[name] = blanked(table[name], is_code)
            notes.append(f"In column {name!r}, na_values makes {counted(is_code.sum(), 'gap')}.")
    return Selection(table, names, auxiliary, declarations, unused)


def _require_one_role_each(
    table: pd.DataFrame, parts: dict[str, str], covariates: list[str], auxiliary: list[str]
) -> None:
    for role, name in parts.items():
        require_columns(table, [name], f"The {role}")
        if name in covariates and role not in _MAY_BE_COVARIATES:
            raise DataError(f"The {role} {name!r} is also a covariate. Take it out of covariates=.")
        if name in auxiliary:
            raise DataError(f"The {role} {name!r} is also auxiliary. Take it out of auxiliary=.")
    require_columns(table, covariates, "The covariate")
    require_columns(table, auxiliary, "The auxiliary variable")
    if both := [name for name in auxiliary if name in covariates]:
        raise DataError(
            f"Column {both[0]!r} is both a covariate, which is adjusted for, and auxiliary, which "
            "never is. Choose one."
        )


def _require_options_apply(
    table: pd.DataFrame,
    covariates: list[str],
    used: set[str],
    declared: Declared,
    shaping: Shaping,
    notes: Notes,
) -> None:
    for option, names in (declared.names | shaping.names).items():
        require_names(table.columns, names, f"In {option}=, the column")
        if option in shaping.names:
            if strays := [name for name in names if name not in covariates]:
                raise DataError(f"{option}= is for covariates, and {strays[0]!r} is not one.")
        elif unused := [name for name in names if name not in used]:
            notes.warn(f"{option}= names {listed(unused)}, not in covariates= and so not used.")
