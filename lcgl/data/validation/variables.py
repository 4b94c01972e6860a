"""Read and screen the columns that get imputed: the covariates and the auxiliary variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lcgl.data.columns import Column
from lcgl.data.constraints.binding import bind
from lcgl.data.constraints.declared import Declarations
from lcgl.data.constraints.system import Constraints
from lcgl.data.encoding import Declared, stack
from lcgl.data.notes import Notes, counted
from lcgl.data.shaping import Shaping
from lcgl.data.validation.codes import note_labels_as_numbers
from lcgl.data.validation.covariates import Covariates, Encoded
from lcgl.data.validation.skips import note_skip_patterns
from lcgl.data.value_limits import with_limits


@dataclass(frozen=True)
class Wanted:
    """What the user asked for. `named` is whether they listed the covariates themselves."""

    covariates: list[str]
    auxiliary: list[str]
    named: bool
    kinds: Declared
    shaping: Shaping
    declarations: Declarations


@dataclass(frozen=True)
class Variables:
    """The fields are attributes of a `Study`."""

    table: pd.DataFrame
    columns: tuple[Column, ...]
    values: np.ndarray
    auxiliary_columns: tuple[Column, ...]
    auxiliary_values: np.ndarray
    skipped: np.ndarray | None
    constraints: Constraints | None
    left_out: dict[str, str]


def read_variables(
    table: pd.DataFrame, wanted: Wanted, arm: Encoded | None, response: Encoded | None, notes: Notes
) -> Variables:
    """`arm` and `response` are the treatment and the outcome, where the study has them."""
    covariates, auxiliary, left_out = _screened(table, wanted, arm, response, notes)
    encoded, constraints = covariates | auxiliary, None
    if wanted.declarations:
        constraints, table = bind(wanted.declarations, table, encoded, wanted.kinds, notes)
        for column, cells in zip(constraints.columns, constraints.values.T, strict=True):
            if column.name in encoded or column.name in wanted.declarations.derived:
                encoded[column.name] = column, cells
    first = [x for x in wanted.covariates if x in encoded and x not in auxiliary]
    names = [*first, *(x for x in dict.fromkeys([*wanted.auxiliary, *encoded]) if x not in first)]
    names = [name for name in names if name in encoded]
    columns: Sequence[Column] = [wanted.shaping.apply(*encoded[name], notes) for name in names]
    values, p = stack([encoded[name][1] for name in names], len(table)), len(first)
    skipped = None if constraints is None else _skipped(constraints, names)
    gaps = np.isnan(values) if skipped is None else np.isnan(values) & ~skipped
    is_drawn = np.array([name not in wanted.declarations.derived for name in names])
    columns = with_limits(columns, values, gaps & is_drawn, notes)
    if constraints is not None:
        final = dict(zip(names, columns, strict=True))
        constraints = replace(
            constraints, columns=(*(final.get(x.name, x) for x in constraints.columns),)
        )
    _note_doubts(columns, values, gaps, p, wanted, (arm, response), notes)
    # A completed table has no gaps in what was meant to be a covariate.
    table = table.drop(columns=[x for x in left_out if x not in names and table[x].hasnans])
    ours, theirs = np.ascontiguousarray(values[:, :p]), values[:, p:].copy()
    return Variables(table, columns[:p], ours, columns[p:], theirs, skipped, constraints, left_out)


def _screened(
    table: pd.DataFrame, wanted: Wanted, arm: Encoded | None, response: Encoded | None, notes: Notes
) -> tuple[dict[str, Encoded], dict[str, Encoded], dict[str, str]]:
    """Derived columns pass unscreened: they follow from others by design."""
    derived, involved = wanted.declarations.derived, wanted.declarations.names
    found, extra = Covariates(notes), Covariates(notes)
    for name in (name for name in wanted.covariates if name not in derived):
        found.add(table[name], wanted.kinds, named=wanted.named or name in involved)
    for name in (name for name in wanted.auxiliary if name not in derived):
        extra.add(table[name], wanted.kinds, named=True)
    # Whatever a declaration involves has to be imputed, however redundant it is.
    needed = {x: each for x, each in (found.kept | extra.kept).items() if x in involved}
    if found.kept or not derived.keys() & set(wanted.covariates):
        found.screen(arm, response)
    extra.kept = {name: each for name, each in extra.kept.items() if name not in needed}
    extra.leave_out_implied([*found.kept.values(), *filter(None, (arm, response))])
    auxiliary = extra.kept | {x: each for x, each in needed.items() if x not in found.kept}
    return found.kept, auxiliary, found.left_out | extra.left_out


def _skipped(constraints: Constraints, names: list[str]) -> np.ndarray:
    skipped = np.zeros((len(constraints.values), len(names)), dtype=bool)
    for name, cells in zip(constraints.declared.names, constraints.skipped.T, strict=True):
        if name in names:
            skipped[:, names.index(name)] = cells
    return skipped


def _note_doubts(
    columns: Sequence[Column],
    values: np.ndarray,
    gaps: np.ndarray,
    p: int,
    wanted: Wanted,
    roles: tuple[Encoded | None, Encoded | None],
    notes: Notes,
) -> None:
    declared = wanted.declarations
    settled = {*declared.applies, *declared.derived, *declared.everywhere}
    note_skip_patterns(columns, values, settled, notes)
    responses = [each for each in roles if each is not None]
    known = {*wanted.kinds.kinds, *declared.derived}
    note_labels_as_numbers(columns[:p], values[:, :p], known, responses, notes)
    if blank := int(gaps[:, :p].all(axis=1).sum()) * (p > 1):
        notes.warn(
            f"Every covariate is missing in {counted(blank, 'row')}. Such rows are kept, "
            "with all their covariates imputed."
        )
