"""`lcgl analyze`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from lcgl.commands.adjusting import Adjusting, Estimating
from lcgl.commands.lists import read_numbers, split, split_name
from lcgl.commands.options import Roles, Sampling, Source, given, option
from lcgl.commands.output import Output
from lcgl.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from lcgl.analysis.result import Result
    from lcgl.report.reportable import Reportable


def analyze(
    source: Source,
    roles: Roles,
    adjusting: Adjusting,
    estimating: Estimating,
    sampling: Sampling,
    output: Output,
    recipe: Annotated[
        str, option("recommended, mitra-reiter, or a method for comparison.", "NAME")
    ] = "recommended",
    m: Annotated[str | None, option("Imputations: a number, or auto.", "N")] = None,
    combine: Annotated[
        str | None, option("within, across, or a blend such as 10x10.", "HOW")
    ] = None,
    score: Annotated[str | None, option("Terms of the propensity score.", "FORMULA")] = None,
    missing_outcomes: Annotated[
        str | None, option("weight (the default) corrects for them; or drop.", "HOW")
    ] = None,
    subgroups: Annotated[
        list[str] | None, option("Also the effect in these. Repeatable.", "A,B | COLUMN=CUT,..")
    ] = None,
    bootstrap: Annotated[int | None, option("Resamples, in place of Rubin's rules.", "N")] = None,
    compare: Annotated[list[str] | None, option("Other recipes to set beside it.", "A,B")] = None,
) -> None:
    """Impute, match and estimate the effect of a treatment."""
    import lcgl
    from lcgl.analysis.compare import Comparison, require_recipes, run_recipes, side_by_side
    from lcgl.analysis.grouping import require_groups
    from lcgl.commands.folder import analysis_tables

    with output.working():
        shared = sampling.arguments()
        shared |= {"score": score, "adjust": adjusting.chosen()}
        shared |= {"outcome_model": estimating.chosen(), "missing_outcomes": missing_outcomes}
        own = given(m=_count(m), combine=_combination(combine), bootstrap=bootstrap)
        groupings, others = _groupings(subgroups), [x for x in split(compare) or () if x != recipe]
        study = roles.study(source, also=[*(name for name, _ in groupings), *adjusting.columns()])
        for name, cuts in groupings:
            require_groups(study, name, cuts)
        if others:
            require_recipes(study, others)
        result = lcgl.analyze(study, recipe, **own, **shared)
        shown: list[Reportable] = [result]
        extra = {}
        if groupings:
            tables = [result.subgroups(name, cuts=cuts) for name, cuts in groupings]
            extra["subgroups"] = _stacked(tables)
        facts = _facts(result)
        if others:
            table = side_by_side({recipe: result, **run_recipes(study, others, shared)})
            shown.append(Comparison(table))
            extra["comparison"] = table.reset_index()
    output.deliver(
        shown, facts | extra, lambda: {**analysis_tables(result), **extra}, [source.file]
    )


def _groupings(texts: list[str] | None) -> list[tuple[str, list[float] | None]]:
    """Read --subgroups: bare names, and COLUMN=CUT,CUT."""
    found: list[tuple[str, list[float] | None]] = []
    for name, rest in map(split_name, texts or ()):
        if name is None:
            found += [(each, None) for each in split([rest]) or ()]
        else:
            found.append((name, read_numbers("subgroups", [rest])))
    return found


def _stacked(tables: list["pd.DataFrame"]) -> "pd.DataFrame":
    import pandas as pd

    names = [table.index.name for table in tables]
    return pd.concat(tables, keys=names).rename_axis(["by", "group"]).reset_index()


def _count(text: str | None) -> int | str | None:
    return int(text) if text is not None and text.isdecimal() else text


def _combination(text: str | None) -> Any:
    from lcgl.analysis.plan import Blend

    if text in (None, "within", "across"):
        return text
    m, _, r = str(text).partition("x")
    if not (m.isdecimal() and r.isdecimal()):
        raise DataError(f"--combine takes within, across, or MxR such as 10x10; got {text!r}.")
    return Blend(int(m), int(r))


def _facts(result: "Result") -> dict[str, Any]:
    import numpy as np

    from lcgl.analysis import summary

    study, diagnosis = result.study, result.diagnose()
    effect = dict.fromkeys(["estimate", "se", "ci"])
    return (effect if result.effect is None else asdict(result.effect)) | {
        "recipe": result.recipe,
        "n": study.n,
        "n_treated": np.count_nonzero(np.asarray(study.is_treated)),
        "n_without_treatment": study.n_without_treatment,
        "n_without_outcome": study.n_without_outcome,
        "flow": result.flow.reset_index(names="stage"),
        "balance": result.balance.reset_index(),
        "table_one": result.table_one(formatted=False).reset_index(),
        "converged": diagnosis is None or diagnosis.ok,
        "warnings": result.warnings,
        "settings": summary.settings(result._account_()),
        "notes": study.notes,
        "methods": result.methods,
    }
