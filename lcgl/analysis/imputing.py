"""Where an analysis gets its completed tables."""

from dataclasses import dataclass
from itertools import islice, repeat
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from lcgl.analysis.combining import Tables
from lcgl.analysis.recipes import RECIPES
from lcgl.analysis.supplied import read_imputations
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.mcmc.diagnosis import MIN_ESS
from lcgl.storage.store import Savable, kind_of

if TYPE_CHECKING:
    from lcgl.location.fit import MixtureFit
    from lcgl.location.mixture import LocationMixture

_LONGEST, _LONGEST_WITH_TWO_CLASSES = 4, 16  # times the first length


@dataclass(frozen=True)
class Source:
    """`count` is the number of tables on offer, if that is limited."""

    tables: Tables
    fit: Any = None
    count: int | None = None


def kind_of_imputer(impute: Any) -> str:
    """One of "recipe", "supplied", "location_mixture", "mixture_fit" and "selection_fit"."""
    if impute is None:
        return "recipe"
    if isinstance(impute, pd.DataFrame | list | tuple):
        return "supplied"
    kind = kind_of(impute) if isinstance(impute, Savable) else None
    if kind not in ("location_mixture", "mixture_fit", "selection_fit"):
        raise DataError(
            "impute takes a LocationMixture or its fit, the fit of a TwoLevelSSVS, a list of "
            f"completed tables, or mice's long format; got {type(impute).__name__}."
        )
    return kind


def ready_source(study: Study, impute: Any) -> Source | None:
    """The tables that need no sampling, or None if a mixture has yet to be fitted."""
    kind = kind_of_imputer(impute)
    if kind == "supplied":
        tables = read_imputations(impute, study)
        return Source(lambda count: islice(tables, count), count=len(tables))
    if kind == "selection_fit":
        return Source(lambda count: impute.iter_completed(count, study=study), impute)
    if kind != "recipe":
        _require_same_study(getattr(impute, "mixture", impute), study)
    return Source(impute.iter_completed, impute) if kind == "mixture_fit" else None


def as_it_stands(study: Study) -> Source:
    return Source(lambda count: repeat(study.values, count))


def mixture_for(study: Study, recipe: str, impute: Any) -> "LocationMixture":
    """The user's mixture, or the recipe's, for this study."""
    from lcgl.location.mixture import LocationMixture

    if impute is not None:
        mixture = getattr(impute, "mixture", impute)
        return mixture if mixture.study is study else mixture.with_study(study)
    if RECIPES[recipe].imputer == "recommended":
        return LocationMixture.recommended(study)
    return LocationMixture(study, outside_classes=int(RECIPES[recipe].imputer == "two classes"))


def fit_until_usable(
    mixture: "LocationMixture", sampling: dict[str, Any], rng: Generator
) -> "MixtureFit":
    """Unless the user chose the length, double it while that is needed and could be enough."""
    fit = mixture.fit(random_seed=rng, **sampling)
    where = {key: sampling[key] for key in ("cores", "progressbar", "mp_ctx") if key in sampling}
    is_cheap = mixture.settings.shared_classes + mixture.settings.outside_classes <= 2
    longest = fit.draws * (_LONGEST_WITH_TWO_CLASSES if is_cheap else _LONGEST)
    while "draws" not in sampling and fit.draws < longest and not fit._was_interrupted:
        diagnosis = fit.diagnose()
        effective = diagnosis.table.loc[diagnosis.table["decisive"], "ess_bulk"].min()
        if not diagnosis.needs_more_draws or effective * longest / fit.draws < MIN_ESS:
            break
        fit = fit.extend(fit.draws, **where)
    return fit


def _require_same_study(mixture: "LocationMixture", ours: Study) -> None:
    theirs, settings = mixture.study, mixture.settings
    used = ["values"] + ["is_treated"] * bool(settings.use_treatment or settings.outside_classes)
    used += ["outcome_values", "event_values"] * settings.use_outcome

    def agree(name: str) -> bool:
        first, second = (np.asarray(getattr(each, name), dtype=float) for each in (theirs, ours))
        return np.array_equal(first, second, equal_nan=True)

    if theirs is not ours and not (
        [(c.name, c.levels) for c in theirs.columns] == [(c.name, c.levels) for c in ours.columns]
        and all(map(agree, used))
    ):
        raise DataError(
            "The imputer was made for a study with other rows, covariates, treatment or outcome. "
            "Impute afresh, or pass impute=fit.imputations() to use its tables all the same."
        )
