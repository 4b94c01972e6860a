"""`lcgl.compare`: several recipes on one study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcgl.analysis import phrases
from lcgl.analysis.analyze import analyze
from lcgl.analysis.arguments import Scoring, require_treatment
from lcgl.analysis.effect import require_effect
from lcgl.analysis.recipes import RECIPES
from lcgl.analysis.result import Result
from lcgl.causal.options import Adjust, OutcomeModel
from lcgl.data.encoding import as_names
from lcgl.data.study import Study
from lcgl.display.views import Caution, Table, View
from lcgl.errors import DataError, ResultWarning, require_choice, require_seed, silenced, warn
from lcgl.report.page import Section
from lcgl.report.reportable import Reportable

_COLUMNS = ["estimate", "se", "ci_low", "ci_high", "treated", "controls", "largest_smd"]


def compare(
    study: Study,
    recipes: Sequence[str] | None = None,
    *,
    score: Scoring | None = None,
    adjust: Adjust | None = None,
    outcome_model: OutcomeModel | None = None,
    missing_outcomes: str | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    thin: int | None = None,
    cores: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Run several recipes, by default all, and set their effects side by side.

    The other arguments are those of `analyze`, and apply to every recipe. With an integer seed,
    each row is what `analyze` gives with that seed.

    Returns
    -------
    pandas.DataFrame
        A row a recipe: ``estimate``, ``se``, ``ci_low``, ``ci_high``, the ``treated`` units and
        ``controls`` used, the ``largest_smd`` afterwards, the ``method`` in brief, and its
        ``warnings``. A recipe that the data do not allow is left out, with a warning.
    """
    names = require_recipes(study, list(RECIPES) if recipes is None else recipes)
    options: dict[str, Any] = {"score": score, "adjust": adjust, "outcome_model": outcome_model}
    options |= {"missing_outcomes": missing_outcomes}
    options |= {"draws": draws, "tune": tune, "chains": chains, "thin": thin, "cores": cores}
    options |= {"random_seed": require_seed(random_seed), "progressbar": progressbar}
    results = run_recipes(study, names, options)
    if not results:
        raise DataError("No recipe could be run. The warnings say why.")
    return side_by_side(results)


def require_recipes(study: Study, recipes: Any) -> list[str]:
    require_treatment(study)
    if study.outcome is None:
        raise DataError("The study has no outcome to compare effects on. Name one with outcome=.")
    names = as_names(recipes)
    for name in names or [""]:
        require_choice("A recipe", name, RECIPES)
    return names


def run_recipes(study: Study, names: list[str], options: dict[str, Any]) -> dict[str, Result]:
    results = {}
    for name in names:
        try:
            with silenced(ResultWarning):
                results[name] = analyze(study, name, **options)
        except DataError as error:
            warn(f"The recipe {name!r} is left out. {error}")
    return results


def side_by_side(results: Mapping[str, Result]) -> pd.DataFrame:
    rows = []
    for result in results.values():
        effect = require_effect(result.effect)
        used = result.flow.drop("Effective sample size", errors="ignore").iloc[-1]
        rows.append(
            (effect.estimate, effect.se, *effect.ci, *used, result.balance["smd_after"].abs().max())
        )
    table = pd.DataFrame(rows, pd.Index(results, name="recipe"), _COLUMNS).assign(
        method=[phrases.in_brief(result._account_()) for result in results.values()],
        warnings=[" ".join(result.warnings) for result in results.values()],
    )
    table.attrs["measure"] = effect.measure
    return table


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Reportable):
    """The table of `side_by_side`, as the command line and the report show it."""

    table: pd.DataFrame

    def _view_(self) -> View:
        table = self.table.rename_axis(None)
        warned = table["warnings"][table["warnings"] != ""]
        blocks = [
            Table(table.attrs["measure"].capitalize(), table[_COLUMNS]),
            table["method"].to_dict(),
            *(Caution(f"{name}: {text}") for name, text in warned.items()),
        ]
        return View("Recipes side by side", blocks)

    def _sections_(self) -> list[Section]:
        from lcgl.report import sections  # matplotlib is slow to import

        return [*super()._sections_(), sections.estimates(self.table, self.table.attrs["measure"])]
