"""Where an analysis gets its completed tables."""

from dataclasses import dataclass
from functools import partial
from itertools import islice, repeat
from typing import Any, Self, cast

import pandas as pd
from numpy.random import Generator

from lcgl.analysis.arguments import Impute, ImputerFit
from lcgl.analysis.recipes import RECIPES
from lcgl.analysis.supplied import read_imputations
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.mcmc.diagnosis import MIN_ESS
from lcgl.mcmc.imputation import ImputationModel, ImputingFit, Tables
from lcgl.mcmc.sampler import refuse_added_terms


@dataclass(frozen=True)
class CompletedTables:
    """`count` is the number of tables on offer, if that is limited."""

    tables: Tables
    fit: ImputerFit | None = None
    count: int | None = None

    @classmethod
    def of(cls, fit: ImputingFit[Any], study: Study) -> Self:
        return cls(fit._imputation_().tables_for(study), cast(ImputerFit, fit))


def needs_fitting(impute: Impute | None) -> bool:
    """Whether a model has yet to be sampled: the recipe's, or the user's."""
    if impute is None or isinstance(impute, ImputationModel):
        return True
    if isinstance(impute, ImputingFit | pd.DataFrame | list | tuple):
        return False
    raise DataError(
        "impute takes a LocationMixture or its fit, the fit of a TwoLevelSSVS, a list of "
        f"completed tables, or mice's long format; got {type(impute).__name__}."
    )


def can_impute_a_resample(impute: Impute | None) -> bool:
    if isinstance(impute, ImputationModel):
        refuse_added_terms("The bootstrap", impute.sampler.added_terms)
    if isinstance(impute, ImputingFit):
        refuse_added_terms("The bootstrap", impute.added_terms)
        return impute._imputation_().model_for is not None
    return needs_fitting(impute)


def ready_tables(study: Study, impute: Impute | None) -> CompletedTables | None:
    """The tables that need no sampling, or None if a model has yet to be fitted."""
    if isinstance(impute, ImputationModel):
        impute._require_study_(study)
    if needs_fitting(impute):
        return None
    if isinstance(impute, ImputingFit):
        return CompletedTables.of(impute, study)
    tables = read_imputations(impute, study)
    return CompletedTables(partial(islice, tables), count=len(tables))


def as_it_stands(study: Study) -> CompletedTables:
    return CompletedTables(partial(repeat, study.values))


def model_for(study: Study, recipe: str, impute: Impute | None) -> ImputationModel:
    """The user's model, or the recipe's, for this study."""
    from lcgl.location.mixture import LocationMixture, given_all  # PyMC is slow to import

    if isinstance(impute, ImputationModel):
        return impute if impute.study is study else impute.with_study(study)
    if RECIPES[recipe].imputer == "recommended":
        return LocationMixture.recommended(study)
    if RECIPES[recipe].imputer == "six classes":
        return LocationMixture(study, **given_all(study, classes=6))
    return LocationMixture(study, outside_classes=int(RECIPES[recipe].imputer == "two classes"))


def fit_until_usable(
    model: ImputationModel, sampling: dict[str, Any], rng: Generator
) -> ImputingFit[Any]:
    """Unless the user chose the length, double it while that is needed and could be enough."""
    fit = model.fit(random_seed=rng, **sampling)
    where = {key: sampling[key] for key in ("cores", "progressbar", "mp_ctx") if key in sampling}
    longest = fit.draws * fit._imputation_().longest_run
    while "draws" not in sampling and fit.draws < longest and not fit.was_interrupted:
        diagnosis = fit.diagnose()
        effective = diagnosis.table.loc[diagnosis.table["decisive"], "ess_bulk"].min()
        if not diagnosis.needs_more_draws or effective * longest / fit.draws < MIN_ESS:
            break
        fit = fit.extend(fit.draws, **where)
    return fit
