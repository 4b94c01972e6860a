"""`lcgl sensitivity`."""

from typing import TYPE_CHECKING, Annotated, Any

from lcgl.commands.lists import read_number, read_numbers, split, split_name
from lcgl.commands.options import Roles, Sampling, Source, given, option
from lcgl.commands.output import Output
from lcgl.errors import DataError

if TYPE_CHECKING:
    from lcgl.report.reportable import Reportable

_TABLES = ("posterior", "tipping", "bounds", "calibration")


def sensitivity(
    source: Source,
    covariate: Annotated[str, option("The one that may be missing not at random.", "COLUMN")],
    roles: Roles,
    sampling: Sampling,
    output: Output,
    gamma: Annotated[list[str] | None, option("Log odds ratios to bound at.", "A,B")] = None,
    alternative: Annotated[str, option("two-sided, greater or less.", "NAME")] = "two-sided",
    method: Annotated[str, option("normal or exact.", "NAME")] = "normal",
    null: Annotated[float, option("The effect to test.", "VALUE")] = 0.0,
    alpha: Annotated[float, option("The level of the test.", "P")] = 0.05,
    statistic: Annotated[str, option("auto, ranks or mean.", "NAME")] = "auto",
    regression: Annotated[bool, option("Take off what the observed covariates explain.")] = True,
    caliper: Annotated[float, option("In SDs of the score.", "WIDTH")] = 0.25,
    score: Annotated[str | None, option("Terms of the propensity score.", "FORMULA")] = None,
    m: Annotated[int | None, option("Imputations of the other covariates.", "N")] = None,
    prior_gamma: Annotated[
        list[str] | None, option("Also fit the PyMC model, with this gamma.", "VALUE | MEAN,SD")
    ] = None,
    prior_lambda: Annotated[
        list[str] | None, option("Its effect on the outcome, likewise.", "VALUE | MEAN,SD")
    ] = None,
    unequal: Annotated[
        float | None, option("The share of pairs that differ in it, if categorical.", "P")
    ] = None,
    distribution: Annotated[
        list[str] | None, option("Its hidden values. Default: as observed.", "VALUE=SHARE,...")
    ] = None,
    tipping: Annotated[
        list[str] | None, option("Also shift these, by arm.", "A,B | COLUMN=STEP | COLUMN=LEVEL")
    ] = None,
    shifts: Annotated[list[str] | None, option("The shifts to try.", "A,B")] = None,
) -> None:
    """Bound the effect when a covariate may be missing not at random."""
    import lcgl
    from lcgl.sensitivity.bounds import gamma_grid
    from lcgl.sensitivity.signed_rank import Hypothesis

    gammas, sizes = read_numbers("gamma", gamma), read_numbers("shifts", shifts)
    Hypothesis(alternative, method, null, alpha, statistic)  # checked before the long part
    gamma_grid(gammas, 0.0)
    beliefs = given(
        gamma=_belief("prior-gamma", prior_gamma),
        lambda_=_belief("prior-lambda", prior_lambda),
        unequal=unequal,
        distribution=_shares(distribution),
    )
    shown: list[Reportable] = []
    facts: dict[str, Any] = {}
    doubts: tuple[str, ...] = ()
    arguments = sampling.arguments()
    where = {key: arguments.get(key) for key in ("random_seed", "cores", "progressbar")}
    with output.working():
        study, adjust, imputer = roles.study(source), lcgl.Matching(caliper=caliper), None
        settings: dict[str, Any] = {"score": score, "adjust": adjust, "m": m, **where}
        # Made first for its checks, which are quick.
        own: dict[str, Any] = beliefs | settings | {"regression": regression}
        analysis = lcgl.MNARSensitivity(study, covariate, **own)
        if tipping or sizes:
            result = lcgl.analyze(study, **settings)
            tipped = result.tipping_point(
                _shifted(tipping, study), sizes, progressbar=sampling.progress
            )
            shown, facts["tipping"], imputer = [tipped], tipped.table, result.fit
            facts["tipping_steps"], facts["tipping_sentence"] = tipped.steps, tipped.sentence
            analysis = lcgl.MNARSensitivity(study, covariate, **own, impute=imputer)
        if beliefs:
            fit = analysis.fit(**arguments)
            shown.insert(0, fit)
            doubts = fit.warnings
            facts["posterior"] = fit.summary().reset_index(names="parameter")
        bounds = analysis.summary(
            gammas, alternative, method, null=null, alpha=alpha, statistic=statistic
        )
    facts |= {
        "covariate": covariate,
        "n": study.n,
        "bounds": bounds.table,
        "critical_gamma": bounds.critical_gamma,
        "by_imputation": bounds.by_imputation.reset_index(),
        "calibration": bounds.calibration.reset_index(),
        "warnings": list(dict.fromkeys([*bounds.notes, *doubts])),
        "sentence": bounds.sentence,
    }
    tables = {name: facts[name] for name in _TABLES if name in facts}
    output.deliver([*shown, bounds], facts, lambda: tables, [source.file])


def _belief(flag: str, texts: list[str] | None) -> Any:
    numbers = read_numbers(flag, texts)
    return numbers[0] if numbers and len(numbers) == 1 else numbers


def _shares(texts: list[str] | None) -> dict[str, float] | None:
    shares = {}
    for item in split(texts) or ():
        value, is_pair, share = item.rpartition("=")
        if not is_pair:
            raise DataError(f"--distribution takes VALUE=SHARE; got {item!r}.")
        shares[value.strip()] = read_number("distribution", share)
    return shares or None


def _shifted(texts: list[str] | None, study: Any) -> dict[str, Any] | None:
    """Read --tipping: bare names, and COLUMN=STEP or COLUMN=LEVEL."""
    continuous = [column.name for column in study.columns if not column.categorical]
    continuous.append(study.outcome)
    shifted: dict[str, Any] = {}
    for name, rest in map(split_name, texts or ()):
        if name is None:
            shifted |= dict.fromkeys(split([rest]) or ())
        else:
            items = read_numbers("tipping", [rest]) if name in continuous else split([rest])
            shifted[name] = items[0] if items else None
    return shifted or None
