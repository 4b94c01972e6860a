"""Moving missing values away from what missing at random implies."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from lcgl.analysis.sensitivity.differences import log_rank_scores
from lcgl.analysis.sensitivity.distribution import other_covariates
from lcgl.causal.propensity import logistic_score
from lcgl.data.cells import level_key
from lcgl.data.columns import Column
from lcgl.data.encoding import as_names, require_names
from lcgl.data.notes import listed, quoted
from lcgl.data.study import Study
from lcgl.display.views import number
from lcgl.errors import DataError, require_number
from lcgl.numerics.compiled import Floats, Ints

type Shifted = Mapping[str, Any] | Sequence[str] | str | None


class Step(NamedTuple):
    """What a shift of 1 adds, and to what."""

    amount: str
    target: str

    def words(self, signs: tuple[int, int]) -> str:
        """`signs` are for the controls, and then the treated."""
        control, treated = signs
        verb, link = ("adds", "to") if treated > 0 else ("subtracts", "from")
        words = f"{verb} {self.amount} {link} {self.target}"
        if control == treated:
            return words
        return f"{words} in the treated, and does the reverse in the controls"


class CovariateShift(Protocol):
    """`rows` are the column's gaps."""

    position: int
    rows: np.ndarray
    step: Step

    def moved(self, cells: Floats, table: int, sizes: Floats) -> Floats: ...


class ValueShift:
    """Adds so many steps, by default standard deviations, within any declared bounds."""

    def __init__(self, study: Study, position: int, size: Any) -> None:
        column = study.columns[position]
        self.position, self.rows = position, np.flatnonzero(study.gaps[:, position])
        self.size, amount = _size_of_step(column.name, size, study.values[:, position])
        self.bounds = column.bounds or (-np.inf, np.inf)
        self.step = Step(amount, column.name)

    def moved(self, cells: Floats, table: int, sizes: Floats) -> Floats:
        return np.clip(cells + self.size * sizes, *self.bounds)


class OddsShift:
    """Adds to the log odds of some levels, by moving just enough cells into them or out of them.

    A cell's odds under the imputation model are recovered by a logistic regression of its
    imputations on the rest of the row. Every size of shift uses the same uniform variates.
    """

    def __init__(
        self, study: Study, position: int, codes: Ints, tables: Sequence[Floats], rng: Generator
    ) -> None:
        column, cells = study.columns[position], study.values[:, position]
        self.position, self.rows = position, np.flatnonzero(study.gaps[:, position])
        self.codes, levels = codes, " or ".join(str(column.levels[code]) for code in codes)
        self.step = Step("1", f"the log odds of {column.name} = {levels}")
        self.logits = self._fitted_logits(study, tables).reshape(len(tables), -1)
        self.uniforms, seen = rng.random(self.logits.shape), cells[~np.isnan(cells)]
        self.others = rng.choice(seen[~np.isin(seen, codes)], self.logits.shape)
        inside = codes if len(codes) == 1 else seen[np.isin(seen, codes)]
        self.members = rng.choice(inside, self.logits.shape)

    def _fitted_logits(self, study: Study, tables: Sequence[Floats]) -> Floats:
        stacked = np.concatenate([table[self.rows] for table in tables])
        applies = ~np.isnan(stacked[:, self.position])
        given = [study.is_treated, study.outcome_values, study.event_values, study.has_outcome]
        known = np.nan_to_num(np.array([x[self.rows] for x in given if x is not None], float).T)
        others = other_covariates(study, stacked, self.position)
        design = np.hstack([others, np.tile(known, (len(tables), 1))])
        is_member = np.isin(stacked[:, self.position], self.codes)
        return logistic_score(design, is_member, 1.0 * applies).logit.clip(-30, 30)

    def moved(self, cells: Floats, table: int, sizes: Floats) -> Floats:
        logits, uniforms = self.logits[table], self.uniforms[table]
        is_member = np.isin(cells, self.codes)
        joins = ~is_member & (uniforms > expit(-logits - sizes) / expit(-logits))
        leaves = is_member & (uniforms > expit(logits + sizes) / expit(logits))
        choices = [cells, self.members[table], self.others[table]]
        return np.select([np.isnan(cells), joins, leaves], choices, cells)


class OutcomeShift:
    """Adds to the expected outcome of the units that lack one, on the scale of its model."""

    def __init__(self, study: Study, size: Any, measure: str) -> None:
        name = str(study.outcome)
        if measure == "mean difference":
            self.size, amount = _size_of_step(name, size, np.asarray(study.outcome_values))
            self.step = Step(amount, name)
        else:
            self.size, amount = _size_of_step(name, 1 if size is None else size, np.empty(0))
            scale = "rate" if measure == "rate ratio" else "odds"
            self.step = Step(amount, f"the log {scale} of {name}")


@dataclass(frozen=True)
class Directed:
    """A shift, and its sign in the controls and in the treated. `is_free` lets them be chosen."""

    shift: CovariateShift | OutcomeShift
    is_free: bool
    signs: tuple[int, int] = (1, 1)


def requested(study: Study, given: Shifted, names: Sequence[str]) -> dict[str, Any]:
    """Each column's step or level, or None for the default. `names` are those that can shift."""
    is_named = given is not None
    if not isinstance(given, Mapping):
        given = dict.fromkeys(names if given is None else as_names(given))
    require_names([*study.covariates, str(study.outcome)], given, "The covariate")
    complete = [name for name in given if name not in names]
    if complete or not given:
        fault = (
            f"Column {complete[0]!r} has no gaps that were imputed"
            if complete
            else "No covariate is named"
        )
        raise DataError(f"{fault}, so nothing can be shifted. Choose among {listed(names)}.")
    for column in study.columns:
        if is_named and column.kind == "ordinal" and dict(given) == {column.name: None}:
            return {column.name: column.levels[-1]}
    return dict(given)


def shifts_for(
    study: Study,
    settings: Mapping[str, Any],
    tables: Sequence[Floats],
    measure: str,
    rng: Generator,
) -> list[Directed]:
    """A column that is shifted alone has nothing to cancel against, and keeps its own direction."""
    found = []
    for name, setting in settings.items():
        shift: CovariateShift | OutcomeShift
        if name == study.outcome:
            shift = OutcomeShift(study, setting, measure)
        elif (column := study.columns[position := study.covariates.index(name)]).categorical:
            if setting is None and len(column.levels) > 2:
                codes = _levels_with_higher_outcomes(study, position, tables[0])
            else:
                codes = np.array([_code_of(column, setting)])
            shift = OddsShift(study, position, codes, tables, rng)
        else:
            shift = ValueShift(study, position, setting)
        found.append(Directed(shift, is_free=setting is None and len(settings) > 1))
    return found


def shifted_tables(
    tables: Sequence[Floats], shifts: Sequence[Directed], by_arm: Floats, arms: Ints
) -> Iterator[Floats]:
    """`by_arm` holds the size of the shift in the controls and in the treated."""
    for count, table in enumerate(tables):
        table = table.copy()
        for each in shifts:
            if not isinstance(shift := each.shift, OutcomeShift):
                cells, sizes = (shift.rows, shift.position), by_arm * each.signs
                table[cells] = shift.moved(table[cells], count, sizes[arms[shift.rows]])
        yield table


def outcome_offsets(shifts: Sequence[Directed], by_arm: Floats) -> Floats:
    """What is added to a missing outcome, in the controls and in the treated."""
    sizes = (x.shift.size * by_arm * x.signs for x in shifts if isinstance(x.shift, OutcomeShift))
    return sum(sizes, np.zeros(2))


def _size_of_step(name: str, size: Any, cells: Floats) -> tuple[float, str]:
    if size is None:
        size = float(np.nanstd(cells, ddof=1))
        return size, f"{number(size)} (one SD)"
    require_number(f"The step of {name!r}", size)
    return float(size), number(size)


def _code_of(column: Column, level: Any) -> int:
    keys = [level_key(each) for each in column.levels]
    if level is None:
        return len(keys) - 1
    if level_key(level) not in keys:
        raise DataError(
            f"Column {column.name!r} has no level {quoted(level)} to shift the odds of. It has "
            f"{listed(column.levels)}."
        )
    return keys.index(level_key(level))


def _levels_with_higher_outcomes(study: Study, position: int, table: Floats) -> Ints:
    """Those above the imputed cells' average, all else equal: no other split moves it more."""
    outcome, known = np.asarray(study.outcome_values), study.has_outcome
    if study.event_values is not None:
        outcome = log_rank_scores(outcome, study.event_values, 1.0 * known)
    codes = np.unique(study.values[~np.isnan(study.values[:, position]), position]).astype(int)
    levels = table[:, position, None] == codes
    others = other_covariates(study, table, position)
    design = np.column_stack([levels, others, np.asarray(study.is_treated)])
    effects = np.linalg.lstsq(design[known], outcome[known])[0][: len(codes)]
    counts = levels[study.gaps[:, position]].sum(axis=0) + levels.mean(axis=0)
    higher = codes[effects > np.average(effects, weights=counts)]
    return higher if 0 < len(higher) < len(codes) else codes[-1:]
