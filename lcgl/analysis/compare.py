"""`lcgl.compare`: several recipes on one study."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lcgl.analysis.analyze import analyze, require_treatment
from lcgl.analysis.recipes import RECIPES
from lcgl.analysis.result import Result
from lcgl.causal.options import Adjust, OutcomeModel
from lcgl.data.encoding import as_names
from lcgl.data.study import Study
from lcgl.errors import DataError, ResultWarning, require_choice, require_seed, warn

_COLUMNS = ["estimate", "se", "ci_low", "ci_high", "treated", "controls", "largest_smd"]


def compare(
    study: Study,
    recipes: Sequence[str] | None = None,
    *,
    score: Any = None,
    adjust: Adjust | None = None,
    outcome_model: OutcomeModel | None = None,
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
    require_treatment(study)
    if study.outcome is None:
        raise DataError("The study has no outcome to compare effects on. Name one with outcome=.")
    options = {"score": score, "adjust": adjust, "outcome_model": outcome_model}
    options |= {"draws": draws, "tune": tune, "chains": chains, "thin": thin, "cores": cores}
    options |= {"random_seed": require_seed(random_seed), "progressbar": progressbar}
    return side_by_side(run_recipes(study, RECIPES if recipes is None else recipes, options))


def run_recipes(study: Study, recipes: Any, options: dict[str, Any]) -> dict[str, Result]:
    names = as_names(list(recipes) if isinstance(recipes, Mapping) else recipes)
    for name in names or [None]:
        require_choice("A recipe", name, RECIPES)
    results, errors = {}, {}
    for name in names:
        try:
            with warnings.catch_warnings(action="ignore", category=ResultWarning):
                results[name] = analyze(study, name, **options)
        except DataError as error:
            errors[name] = error
    if not results:
        raise errors[names[0]]
    for name, reason in errors.items():
        warn(f"The recipe {name!r} is left out. {reason}")
    return results


def side_by_side(results: Mapping[str, Result]) -> pd.DataFrame:
    rows = []
    for result in results.values():
        effect = result._require_effect()
        used = result.flow.drop("Effective sample size", errors="ignore").iloc[-1]
        rows.append((effect.estimate, effect.se, *effect.ci, *used, result._differences.abs().max()))
    table = pd.DataFrame(rows, pd.Index(results, name="recipe"), _COLUMNS).assign(
        method=[RECIPES[result.recipe].summary for result in results.values()],
        warnings=[" ".join(result.warnings) for result in results.values()],
    )
    table.attrs["measure"] = effect.measure
    return table
