"""Encode the covariates, and leave out those that can hold no information."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lcgl.data.columns import Column
from lcgl.data.encoding import Declared, stack
from lcgl.data.inference import UnusableColumn
from lcgl.data.limits import MAX_DESIGN_COLUMNS
from lcgl.data.notes import Notes, counted, listed, quoted
from lcgl.data.validation import arms
from lcgl.data.validation.redundancy import Relation, relations, width
from lcgl.data.validation.suspects import looks_like_identifier, note_likely_codes
from lcgl.errors import DataError

_FEW_OBSERVED = 10
_NO_NOISE = 1e-6

type Encoded = tuple[Column, np.ndarray]


@dataclass
class Covariates:
    """The covariates in use so far, and the reason for each that is not."""

    notes: Notes
    kept: dict[str, Encoded] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)

    def add(self, cells: pd.Series, declared: Declared, named: bool) -> None:
        """Take in a column. What is a mistake in a named column only leaves an unnamed one out."""
        name = str(cells.name)
        try:
            column, values = declared.infer(cells, self.notes)
        except UnusableColumn as error:
            if named or name in declared.kinds:
                raise
            self._leave_out(name, error.parts[1], "To use it, turn it into numbers or groups.")
            return
        observed = values[~np.isnan(values)]
        if observed.min() == observed.max():
            only = quoted(column.levels[0] if column.categorical else observed[0])
            advice = "If its gaps stand for another value, such as 0, fill them in first."
            has_gaps = len(observed) < len(values)
            self._leave_out(name, f"is constant (always {only})", advice * has_gaps)
            return
        if name not in declared.kinds and looks_like_identifier(column, values):
            cure = "If it is a measurement, list it in continuous=."
            if not named:
                self._leave_out(name, "looks like an identifier", cure)
                return
            self.notes.warn(f"Column {name!r} looks like an identifier, but is used. {cure}")
        if len(observed) < min(_FEW_OBSERVED, len(values) / 2):
            self.notes.warn(
                f"Column {name!r} is observed in only {len(observed)} rows, too few to impute it "
                "well. Consider leaving it out."
            )
        note_likely_codes(column, values, self.notes)
        self.kept[name] = column, values

    def screen(self, treatment: Encoded | None, outcome: Encoded | None) -> None:
        """Judge the covariates against each other, the treatment and the outcome."""
        if not self.kept:
            reasons = [f" {name!r} {reason}." for name, reason in self.left_out.items()]
            raise DataError(
                f"There is no covariate.{''.join(reasons[:3])} Name some with covariates=."
            )
        if treatment is not None:
            name, is_treated = treatment[0].name, treatment[1] == 1
            arms.require_rows_for(name, [each for each, _ in self.kept.values()], len(is_treated))
            for column, values in self.kept.values():
                arms.compare_arms(column, values, name, is_treated, self.notes)
        self.leave_out_redundant(treatment, outcome)

    def leave_out_implied(self, known: Sequence[Encoded]) -> None:
        """Leave out each column that follows from `known` ones in every row where it is seen."""
        if not self.kept:
            return
        every = [*known, *self.kept.values()]
        columns, values = [column for column, _ in every], stack([each for _, each in every], 0)
        for relation in relations(columns, values, 0):
            adds_nothing = relation.n_rows == np.sum(~np.isnan(values[:, relation.target]))
            if relation.target >= len(known) and relation.complete and adds_nothing:
                sources = listed(columns[j].name for j in relation.sources)
                self._leave_out(columns[relation.target].name, f"follows exactly from {sources}")

    def leave_out_redundant(self, treatment: Encoded | None, outcome: Encoded | None) -> None:
        """Leave out what follows from other covariates; refuse a treatment or outcome that does."""
        n_covariates = len(self.kept)
        every = [*self.kept.values(), *(each for each in (treatment, outcome) if each is not None)]
        if len(every) < 2:
            return
        columns = [column for column, _ in every]
        self._require_few_coefficients(columns[:n_covariates])
        values = stack([each for _, each in every], 0)
        for relation in relations(columns, values, n_covariates):
            name = columns[relation.target].name
            sources = [columns[j].name for j in relation.sources]
            if relation.target < n_covariates:
                self._judge_covariate(name, sources, relation)
            elif treatment is not None and name == treatment[0].name:
                _judge_treatment(name, sources, relation)
            else:
                self._judge_outcome(name, sources, relation, treatment and treatment[0].name)

    def _leave_out(self, name: str, reason: str, advice: str = "") -> None:
        self.kept.pop(name, None)
        self.left_out[name] = reason
        self.notes.warn(f"Column {name!r} {reason}, and is left out. {advice}".rstrip())

    def _judge_covariate(self, name: str, sources: list[str], relation: Relation) -> None:
        others = listed(sources)
        if relation.complete:
            same_width = len(sources) == 1 and width(self.kept[sources[0]][0]) == width(
                self.kept[name][0]
            )
            verb = "duplicates" if same_width else "is collinear with (follows exactly from)"
            values = self.kept[name][1]
            lost = int(np.sum(~np.isnan(values))) - relation.n_rows
            advice = f"It has a value in {counted(lost, 'row')} with a gap there: merge them first."
            self._leave_out(name, f"{verb} {others}", advice * (lost > 0))
        elif relation.exact:
            self.notes.warn(
                f"Column {name!r} is partly collinear with {others}: a level or a part of it "
                f"follows from them in the {relation.n_rows:,} rows that have them all. It is "
                "kept; consider combining these columns."
            )
        else:
            self.notes.warn(
                f"Column {name!r} is nearly collinear with {others} (R-squared "
                f"{1 - relation.residual**2:.6f}). It is kept; consider leaving it out."
            )

    def _judge_outcome(
        self, name: str, sources: list[str], relation: Relation, treatment: str | None
    ) -> None:
        if not relation.complete or relation.residual > _NO_NOISE:
            return
        fault = f"The outcome {name!r} is an exact linear function of {listed(sources)}"
        if treatment is not None and treatment not in sources:
            raise DataError(
                f"{fault}, so the adjusted effect is 0 whatever the treatment does. Leave "
                "columns that were measured with or after the outcome out of covariates=."
            )
        self.notes.warn(f"{fault}. Check that none of them was derived from it.")

    @staticmethod
    def _require_few_coefficients(columns: Sequence[Column]) -> None:
        if (total := sum(map(width, columns))) >= MAX_DESIGN_COLUMNS:
            raise DataError(
                f"The covariates and their levels need {total:,} coefficients; the limit is "
                f"{MAX_DESIGN_COLUMNS:,}. Group the levels of {max(columns, key=width).name!r}, "
                "or name fewer columns with covariates=."
            )


def _judge_treatment(name: str, sources: list[str], relation: Relation) -> None:
    if relation.complete:
        raise DataError(
            f"The treatment {name!r} follows exactly from {listed(sources)} (perfect separation), "
            "so no control is like a treated unit. Leave out of covariates= whatever defines the "
            "treatment."
        )
