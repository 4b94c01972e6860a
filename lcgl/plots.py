"""Plots. Each returns a matplotlib figure, which a notebook shows and ``savefig`` writes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lcgl.analysis import page
from lcgl.analysis.cautions import MAX_IMBALANCE
from lcgl.analysis.compare import side_by_side
from lcgl.analysis.result import Result
from lcgl.analysis.sensitivity.bounds import Bounds
from lcgl.analysis.sensitivity.tipping import TippingPoint
from lcgl.causal.supplied_scores import aligned, numbers_for
from lcgl.data.columns import Column
from lcgl.data.encoding import require_columns
from lcgl.data.study import Study
from lcgl.errors import DataError, nearest_hint, require_count
from lcgl.report.figures import adjustment, checks, gaps, selection, sensitivity
from lcgl.report.incomplete import Incomplete, IncompleteTable

if TYPE_CHECKING:
    from lcgl.checks.amputation import ImputationCheck
    from lcgl.checks.predictive import PredictiveCheck
    from lcgl.location.fit import MixtureFit
    from lcgl.ssvs.fit import SelectionFit

__all__ = [
    "balance_boxes",
    "bounds",
    "calibration",
    "imputed",
    "inclusion",
    "love",
    "methods",
    "missingness",
    "overlap",
    "predictive",
    "predictor_graph",
    "subgroups",
    "survival",
    "tipping",
    "treated_like",
]

_MOST_PRODUCTS = 30


# Fits and checks are known by these protocols, because importing their classes would load PyMC.
@runtime_checkable
class _OfStudy(Protocol):
    @property
    def study(self) -> Study: ...


@runtime_checkable
class _Mixture(Protocol):
    def treated_like(self) -> pd.Series: ...


@runtime_checkable
class _Selection(Protocol):
    @property
    def inclusion(self) -> pd.Series: ...


@runtime_checkable
class _Predictive(Protocol):
    table: pd.DataFrame
    p_value: float


@runtime_checkable
class _Amputation(Protocol):
    table: pd.DataFrame
    cells: pd.DataFrame


def missingness(study: Study | _OfStudy | Incomplete, *, most: int = 15) -> Figure:
    """Plot the commonest patterns of gaps, and each incomplete covariate's share missing by arm.

    Parameters
    ----------
    study
        A Study, or a fit or result.
    most
        How many patterns to show.
    """
    require_count("most", most)
    return gaps.missingness(_incomplete(study), most)


def imputed(
    fit: "MixtureFit | SelectionFit | Result",
    columns: Sequence[str] | str | None = None,
    *,
    m: int = 20,
) -> Figure:
    """Plot the observed and the imputed values of each incomplete covariate.

    The two may rightly differ, when the units with gaps differ from the rest. Look for values that
    are impossible or implausible.

    Parameters
    ----------
    fit
        A fit of the mixture or of variable selection, or a result.
    columns
        By default every covariate that has gaps.
    m
        The number of imputations to pool. The first five are also drawn singly.
    """
    require_count("m", m)
    table = _incomplete(fit)
    incomplete = np.flatnonzero(table.gaps.any(axis=0)).tolist()
    chosen = incomplete if columns is None else _positions(columns, table.columns)
    if complete := [table.columns[j].name for j in chosen if j not in incomplete]:
        raise DataError(
            f"Column {complete[0]!r} has no gaps, so nothing was imputed. Leave it out."
        )
    if chosen and table.completed is None:
        raise _wrong(fit, "a fit, or a result that imputed")
    return gaps.imputed(table, table.completed(m) if table.completed else (), chosen)


def treated_like(fit: "MixtureFit | Result", against: str | None = None) -> Figure:
    """Plot each control's probability of being in a class that treated units share.

    Parameters
    ----------
    fit
        A fit of a mixture with outside classes, or a result from one.
    against
        A covariate to plot the probabilities against, where it is observed. By default they are
        shown as a histogram.
    """
    mixture = fit.fit if isinstance(fit, Result) else fit
    if not isinstance(mixture, _Mixture):
        raise _wrong(mixture, "a mixture's fit, or a result from one")
    study = mixture.study
    if study.is_treated is None or not mixture.mixture.settings.outside_classes:
        raise DataError("Every unit is treated-like in this model. Give it outside_classes=1.")
    controls, covariate = ~study.is_treated, None
    if against is not None:
        position = _positions(against, study.columns)[0]
        covariate = study.columns[position], study.values[controls, position]
    return gaps.treated_like(mixture.treated_like().to_numpy()[controls], covariate)


def overlap(result: Result) -> Figure:
    """Plot the propensity scores of the treated, upwards, and of the controls, downwards.

    The outline is the whole arm, and the filled bars its adjusted sample.
    """
    return page.overlap(_result(result)._account_().samples)


def love(result: Result, on: str = "completed") -> Figure:
    """Plot the absolute standardised differences before and after the adjustment.

    A line runs from the mean over imputations to the worst of them.

    Parameters
    ----------
    result
    on : {"completed", "observed", "missingness", "products"}
        As in `Result.balance_table`. Of the products, the 30 least balanced are shown.
    """
    table = _result(result).balance_table(on)
    if table.empty and on == "products":
        raise DataError("The covariates have no square or product to balance.")
    if table.empty:
        raise DataError("No covariate has a gap, so there is no missingness to balance.")
    worst = result.balance_table(on, "worst")["smd_after"]
    if on == "products":
        largest = np.argsort(-table["smd_after"].abs().to_numpy())[:_MOST_PRODUCTS]
        table, worst = table.iloc[largest], worst.iloc[largest]
    return adjustment.love(table, worst, MAX_IMBALANCE)


def balance_boxes(
    results: Result | Mapping[str, Result],
    columns: Sequence[str] | str | None = None,
    *,
    truth: pd.DataFrame | None = None,
) -> Figure:
    """Draw box plots of covariates in the treated, the adjusted controls and all controls.

    These are the figures of Mitra and Reiter (2011). Whiskers reach the 5th and 95th percentiles.

    Parameters
    ----------
    results
        A result, or a dict of them by name, for a box each.
    columns
        Continuous covariates; by default all of them. Their observed values are shown.
    truth
        In a simulation, the table before values were deleted, to show true balance.
    """
    named = results if isinstance(results, Mapping) and results else {"Adjusted controls": results}
    checked = {label: _result(each) for label, each in named.items()}
    widest = max(checked.values(), key=lambda each: each.study.n)
    known = widest.study.columns
    wanted = [x.name for x in known if not x.categorical] if columns is None else columns
    if not len(wanted) or any(known[j].categorical for j in _positions(wanted, known)):
        raise DataError("Box plots need continuous covariates. Use lcgl.plots.love for the others.")
    groups = [("Treated", "treated", widest), *((x, "adjusted", r) for x, r in checked.items())]
    groups += [("All controls", "unadjusted", widest)]
    names = [known[j].name for j in _positions(wanted, known)]
    return adjustment.balance_boxes(
        {name: [_box(*group, name, truth) for group in groups] for name in names}
    )


def _box(
    label: str, role: str, result: Result, name: str, truth: pd.DataFrame | None
) -> adjustment.Box:
    study, samples = result.study, result._account_().samples
    if truth is None:
        cells = study.values[samples.rows, _positions(name, study.columns)[0]]
    else:
        require_columns(truth, [name])
        cells = numbers_for(aligned(truth[name], study.table.index[samples.rows], "truth"), "truth")
    arm = samples.treated if role == "treated" else ~samples.treated
    weights = result.weights.to_numpy() if role == "adjusted" else 1.0
    return adjustment.Box(label, role, cells, arm * weights)


def methods(table: pd.DataFrame | Mapping[str, Result]) -> Figure:
    """Plot estimates side by side, with their intervals.

    Parameters
    ----------
    table
        From `lcgl.compare`, or a dict of results by name.
    """
    if isinstance(table, Mapping) and table:
        table = side_by_side({name: _result(each) for name, each in table.items()})
    if not isinstance(table, pd.DataFrame) or not {"estimate", "ci_low", "ci_high"} <= {*table}:
        raise DataError("This plot takes what lcgl.compare returns, or a dict of results.")
    return adjustment.forest(table, table.attrs.get("measure", "effect"))


def subgroups(tables: pd.DataFrame | Sequence[pd.DataFrame]) -> Figure:
    """Draw a forest plot of the effects in subgroups, with the test of their difference.

    Parameters
    ----------
    tables
        From `Result.subgroups`: one, or a list of them.
    """
    given = list(tables) if isinstance(tables, list | tuple) and tables else [tables]
    found = [x for x in given if isinstance(x, pd.DataFrame) and "p_difference" in x and len(x)]
    measures = {each.attrs.get("measure", "effect") for each in found}
    if len(found) < len(given) or len(measures) > 1:
        raise DataError("This plot takes what result.subgroups() returns, for one measure.")
    return adjustment.subgroups(found, measures.pop())


def survival(result: Result) -> Figure:
    """Plot each arm's adjusted Kaplan-Meier curve, with its pointwise interval."""
    return adjustment.survival(_result(result).survival_curves(), str(result.study.outcome))


def inclusion(fit: "SelectionFit") -> Figure:
    """Plot each predictor's inclusion probability, with two Monte Carlo standard errors.

    Parameters
    ----------
    fit
        From `TwoLevelSSVS.fit`.
    """
    _require(fit, _Selection, "what TwoLevelSSVS.fit returns")
    return selection.inclusion(fit.summary(), fit.ssvs.response)


def predictor_graph(fit: "SelectionFit", *, min_probability: float = 0.5) -> Figure:
    """Draw which predictors are used to impute which. A link is no claim about cause.

    Parameters
    ----------
    fit
        From `TwoLevelSSVS.fit`.
    min_probability
        The least posterior probability of a link that is drawn.
    """
    if not 0 < min_probability <= 1:
        raise DataError(f"min_probability must be above 0 and at most 1; got {min_probability!r}.")
    _require(fit, _Selection, "what TwoLevelSSVS.fit returns")
    return selection.predictor_graph(fit.graph, fit.inclusion, fit.ssvs.response, min_probability)


def bounds(summary: Bounds | pd.DataFrame) -> Figure:
    """Plot the bounds on the p-value against gamma, and where significance is lost.

    Parameters
    ----------
    summary
        From `MNARSensitivity.summary` or `Result.unmeasured_confounding`, or a table of bounds.
    """
    table = summary.table if isinstance(summary, Bounds) else summary
    if not isinstance(table, pd.DataFrame) or not {"gamma", "p_lower", "p_upper"} <= {*table}:
        raise DataError("This plot takes a sensitivity summary, or what lcgl.mnar_bounds returns.")
    return sensitivity.bounds(table)


def tipping(points: TippingPoint) -> Figure:
    """Map the estimate over the shifts in the two arms. Hatching marks a turned conclusion."""
    _require(points, TippingPoint, "what result.tipping_point() returns")
    return sensitivity.tipping(points.table, points.measure)


def predictive(check: "PredictiveCheck", *, most: int = 20) -> Figure:
    """Plot the most unusual statistics of a predictive check against their replicates.

    Parameters
    ----------
    check
        From ``fit.check_predictive()``.
    most
        How many statistics to show.
    """
    _require(check, _Predictive, "what fit.check_predictive() returns")
    require_count("most", most)
    return checks.predictive(check.table.head(most))


def calibration(check: "ImputationCheck") -> Figure:
    """Plot where the hidden values rank among their imputations, a panel for each column.

    Flat is right. A U shape means imputations that are too narrow, and a slope means bias.

    Parameters
    ----------
    check
        From ``fit.check_imputations()``.
    """
    _require(check, _Amputation, "what fit.check_imputations() returns")
    return checks.calibration(check.cells, check.table["flagged"])


def _wrong(given: object, wanted: str) -> DataError:
    return DataError(f"This plot takes {wanted}; got a {type(given).__name__}.")


def _require(given: object, kind: type, wanted: str) -> None:
    if not isinstance(given, kind):
        raise _wrong(given, wanted)


def _result(given: object) -> Result:
    if not isinstance(given, Result):
        raise _wrong(given, "what lcgl.analyze returns")
    return given


def _incomplete(given: object) -> IncompleteTable:
    if isinstance(given, Incomplete):
        return given._incomplete_()
    study = given.study if isinstance(given, _OfStudy) else given
    if not isinstance(study, Study):
        raise _wrong(given, "a Study, a fit or a result")
    return IncompleteTable.of(study)


def _positions(names: Sequence[str] | str, columns: Sequence[Column]) -> list[int]:
    known = [column.name for column in columns]
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in known:
            raise DataError(f"There is no covariate {name!r}.{nearest_hint(name, known)}")
    if not names:
        raise DataError("Name at least one covariate.")
    return [known.index(name) for name in dict.fromkeys(names)]
