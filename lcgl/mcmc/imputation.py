"""What an analysis, a check or a report may ask of a model that imputes, and of its fit."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from lcgl.data.columns import Column
from lcgl.data.study import Study
from lcgl.mcmc.fit import Fit
from lcgl.mcmc.model import GibbsModel
from lcgl.numerics.compiled import Floats

type Tables = Callable[[int], Iterator[Floats]]
"""Given a count, yields that many completed tables, coded as a study's `values`."""


@dataclass(frozen=True)
class Imputation:
    """A fit's account of what it imputes, and how.

    Attributes
    ----------
    description, citation
        The model in a line, for a summary or a methods paragraph, and the key of its reference.
    ignores_outcome
        Whether the model was told to leave a study's outcome out.
    columns, values
        The columns that `iter_completed` yields, and their values, with NaN for a gap.
    tables_for
        The completed tables with a study's rows and columns. Refuses a study that is another.
    fit_to_values
        Given other `values` and the arguments of ``fit``, the same model's fit to them.
    model_for
        The same model for another study, such as a resample; None if there is no such thing.
        It pickles, and holds no data.
    longest_run
        How many times its first length an analysis may run the chains for, to converge.
    """

    description: str
    citation: str
    ignores_outcome: bool
    columns: Sequence[Column]
    values: Floats
    tables_for: Callable[[Study], Tables]
    fit_to_values: Callable[..., "ImputingFit"]
    model_for: Callable[[Study], "ImputationModel"] | None
    longest_run: int = 4


class ImputingFit[M: GibbsModel](Fit[M]):
    """A fit that is a source of completed tables. Table i comes from chain i % chains."""

    def _imputation_(self) -> Imputation:
        raise NotImplementedError

    @property
    def notes(self) -> tuple[str, ...]:
        """What was changed from the request, or is doubtful."""
        raise NotImplementedError

    def iter_completed(self, m: int = 20) -> Iterator[Floats]:
        """Yield the imputed columns one table at a time, as values and level codes."""
        raise NotImplementedError

    def imputations(self, m: int = 20) -> list[pd.DataFrame]:
        """Return `m` completed tables, with the user's index, names, dtypes and observed cells."""
        raise NotImplementedError


class ImputationModel(GibbsModel):
    """A model of a study's covariates, which an analysis can fit for itself."""

    study: Study
    fit: Callable[..., ImputingFit[Any]]

    def with_study(self, study: Study) -> Self:
        """The same model for another study, such as a resample of this one."""
        raise NotImplementedError

    def _require_study_(self, study: Study) -> None:
        """Refuse a study that differs from the model's own in anything that the model reads."""
        raise NotImplementedError
