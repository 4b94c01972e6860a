"""Each count, label and claim of the paragraph, the summary and the report, against the result.

What is expected comes from the table, the call and the result's public tables alone.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

import lcgl
from lcgl import Blend, Matching, OutcomeModel, Subclassification, Weighting
from lcgl.analysis.convergence import diagnose_result
from lcgl.analysis.recipes import RECIPES
from lcgl.report.references import REFERENCES, cited_in
from tests.analysis.conftest import QUICK

PLAIN = {"cores": 1, "progressbar": False, "random_seed": 1}
ADJUSTMENTS = [
    Matching(),
    Matching(caliper=0.02),
    Matching(ratio=2, replace=True),
    Matching(method="optimal"),
    Matching(method="full", estimand="ATE"),
    Matching(estimand="ATC"),
    Subclassification(subclasses=4),
    Subclassification(subclasses=40, estimand="ATE"),
    Weighting(),
    Weighting(estimand="ATE", trim=0.1),
    Weighting(estimand="ATO"),
    Weighting(method="entropy"),
]


@pytest.fixture(scope="module")
def table(sample):
    """With rows that lack a treatment, and others an outcome."""
    table, row = sample.table.copy(), np.arange(len(sample.table))
    return table.assign(t=table["t"].mask(row % 100 == 7), y=table["y"].mask(row % 25 == 3))


def study_of(table, outcome="y", **roles):
    covariates = [name for name in table if name.startswith("x")]
    return lcgl.Study(table, "t", outcome, covariates=covariates, verbose=False, **roles)


@pytest.fixture(scope="module")
def fit(table):
    return lcgl.LocationMixture(study_of(table), outside_classes=0).fit(**QUICK)


def figures(pattern, text):
    """The numbers at the pattern's #s, or None if the text does not say that."""
    found = re.search(re.escape(pattern).replace(r"\#", r"(-?\d[\d,]*(?:\.\d+)?)"), text)
    return found and [float(each.replace(",", "")) for each in found.groups()]


def arms(table):
    return [(table["t"] == arm).sum() for arm in (1, 0)]


def check_units(result, table):
    text, kept = result.methods, table.loc[result.study.table.index]
    assert figures("The study had # treated units and # controls", text) == arms(table)
    untreated = table["t"].isna().sum()
    assert figures("# rows without a treatment", text) == ([untreated] if untreated else None)
    is_subset = len(kept) < sum(arms(table))
    said = figures("kept: # treated units and #", text) or figures(
        "left # treated units and #", text
    )
    assert said == (arms(kept) if is_subset or result.recipe == "winnow" else None)
    lost = arms(kept[kept["y"].isna()]) if result.effect else [0, 0]
    said = figures("outcome was missing in # treated unit and #", text.replace("units", "unit"))
    assert said == (lost if any(lost) else None)
    is_corrected = any(lost) and len(result.weights) == len(kept)
    assert ("inverse chance" in text) == is_corrected
    gaps = kept.filter(like="x").isna()
    rows = gaps.any(axis=1)
    counts = [gaps.any().sum(), gaps.shape[1], rows.sum(), len(kept), round(100 * rows.mean())]
    said = figures("missing in # of # covariates, and # of the # units (#%)", text)
    assert said == (counts if rows.any() else None)
    is_complete = table.filter(like="x").notna().all(axis=None)
    assert ("No covariate had a missing value" in text) == (is_complete and not is_subset)


def check_chains(result):
    text, fit, summary = result.methods, result.fit, " ".join(repr(result).split())
    if fit is None:
        assert "Gibbs" not in text and "R-hat" not in summary and result.diagnose() is None
        return
    assert figures("# chains of # sweeps", text) == [fit.chains, fit.draws * fit.thin]
    table, diagnosis = fit.diagnose().table.dropna(subset="r_hat"), result.diagnose()
    decisive = table.loc[table["decisive"], "r_hat"]
    assert figures("judged on # quantit", text) == [len(decisive)]
    kind = "nested R-hat" if "nested" in fit.diagnose().verdict else "R-hat"
    assert figures(f"largest {kind} was #", text) == [round(decisive.max(), 2)]
    largest = figures("(and # among all", text) or figures("R-hat was #", text)
    assert largest == [round(table["r_hat"].max(), 2)]
    complaints = [x for x in result.warnings if re.match("The (imputation model|chains)", x)]
    assert complaints == list(diagnosis.problems) and diagnosis.ok == (not complaints)
    assert ("draws can be used" in summary) == diagnosis.ok == ("did not meet" not in text)
    blind = not fit.mixture.settings.use_outcome and result.effect is not None
    assert ("without the outcome" in summary) == blind


def check_adjustment(result, adjust):
    text, data = result.methods, result.matched_data()
    distinct = data.reset_index().drop_duplicates(["_imputation", "index"])
    used = np.array(arms(distinct)) / data["_imputation"].nunique()
    said = figures("(# and # with an", text) or figures("kept # treated units and #", text)
    assert said == (pytest.approx(used, abs=0.051) if isinstance(adjust, Matching) else None)
    largest = result.balance[["smd_before", "smd_after"]].abs().max().round(2).tolist()
    assert figures("was # before and # after", text) == largest
    if isinstance(adjust, Subclassification):
        made = data.groupby("_imputation")["_pair"].nunique()
        said = (
            figures("(# to # once", text) or (figures("(# once", text) or [adjust.subclasses]) * 2
        )
        assert said == [made.min(), made.max()]
    if result.effect is not None:
        assert f"The {result.effect.measure} in " in text
        changed = any("estimand has changed" in each for each in result.warnings)
        changed |= result.recipe == "complete-cases" and "With no gap" in result.flow.index
        assert ("were kept was" in text) == ("were kept\n" in repr(result)) == changed


def check_summary(result):
    summary, effect = " ".join(repr(result).split()), result.effect
    if effect is not None:
        shown = figures(f"{effect.measure.capitalize()} # (#% CI # to #)", summary)
        assert shown == pytest.approx([effect.estimate, 100 * effect.level, *effect.ci], rel=1e-3)
        assert figures("Standard error #", summary) == pytest.approx([effect.se], rel=1e-3)
        assert f"Estimand {effect.estimand}:" in summary
    for stage, counts in result.flow.iterrows():
        assert figures(f"{stage} # #", summary) == pytest.approx(counts.tolist(), abs=0.051)
    assert all(" ".join(each.split()) in summary for each in result.warnings)


def check(result, table, adjust=ADJUSTMENTS[0]):
    check_units(result, table)
    check_chains(result)
    check_adjustment(result, adjust)
    check_summary(result)
    cited = set(re.findall(r"(?:\(|; )([A-Za-z ,]+ \d{4})", result.methods))
    cited |= {" ".join(x) for x in re.findall(r"that of ([A-Za-z ]+) \((\d{4})\)", result.methods)}
    assert {REFERENCES[key] for key in cited} == set(cited_in(result.methods))


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize("has_gaps", [True, False])
def test_every_recipe(table, sample, recipe, has_gaps):
    table = table if has_gaps else sample.complete
    imputer = RECIPES[recipe].imputer
    m = 1 if recipe == "hnr" else 4
    result = lcgl.analyze(study_of(table), recipe, **(QUICK | {"m": m} if imputer else PLAIN))
    check(result, table)
    text, imputes = result.methods, bool(imputer and has_gaps)
    is_within = imputes and RECIPES[recipe].combine == "within"
    assert figures("filled from # imputation", text) == ([m] if imputes else None)
    assert figures("The # estimates were pooled by Rubin", text) == ([m] if is_within else None)
    is_across = imputes and m > 1 and not is_within
    assert figures("averaged over # imputations", text) == ([m] if is_across else None)
    assert ("takes the scores as known" in text) == is_across
    assert ("patterns of gaps" in text) == (recipe in ("hnr", "ql") and has_gaps)
    assert ("indicators" in text) == (recipe == "indicators" and has_gaps)
    assert ("winnowed" in text) == (recipe == "winnow")
    assert ("linear regression" in text) == bool(RECIPES[recipe].regression)


@pytest.mark.parametrize("adjust", ADJUSTMENTS, ids=str)
def test_every_adjustment(table, fit, adjust):
    result = lcgl.analyze(fit.study, impute=fit, m=3, adjust=adjust, **PLAIN)
    check(result, table, adjust)
    assert str(adjust) in result.methods.replace(" of main effects", "")
    assert ("Propensity" in result.methods) == ("entropy" not in str(adjust))
    is_reused = result.matched_data(1).index.has_duplicates
    assert ("reused units" in result.methods) == is_reused


def test_the_default_names_its_own_kind_of_r_hat(table):
    result = lcgl.analyze(study_of(table), m=2, chains=8, draws=16, tune=2, thin=1, **PLAIN)
    check(result, table)
    assert "largest nested R-hat" in result.methods


def test_a_blend_says_what_is_not_known(table, fit):
    result = lcgl.analyze(fit.study, impute=fit, combine=Blend(2, 3), **PLAIN)
    check(result, table)
    assert figures("filled from # imputations", result.methods) == [6]
    assert figures("averaged over # imputations", result.methods) == [2]
    assert figures("adjusted # times", result.methods) == [3]
    assert all("not known to hold" in " ".join(x.split()) for x in (result.methods, repr(result)))


def test_supplied_scores_and_tables_are_not_said_to_be_made(table, fit):
    scores = pd.Series(np.linspace(0.2, 0.6, fit.study.n), fit.study.table.index)
    options = {"impute": fit.imputations(3), "combine": "across", "score": scores}
    result = lcgl.analyze(fit.study, **options, **PLAIN)
    check(result, table)
    assert "3 imputations made elsewhere" in result.methods and "supplied." in result.methods
    assert not re.search("averaged over 3|Bayesian|by logistic", result.methods + repr(result))
    assert figures("estimated in # of the imputations", result.methods) == [len(result.estimates)]


def test_a_study_without_an_outcome_claims_no_estimate(table, fit):
    study = study_of(table.assign(w=1 + np.arange(len(table)) % 2), None, weights="w")
    result = lcgl.analyze(study, impute=fit.imputations(2), score=LogisticRegression(), **PLAIN)
    check(result, table)
    assert "LogisticRegression" in result.methods
    assert not re.search("Rubin's|effect|variance", result.methods + repr(result))


def test_the_bootstrap_is_not_called_rubins_rules(table, fit):
    result = lcgl.analyze(fit.study, impute=fit, m=2, bootstrap=20, **PLAIN)
    check(result, table)
    assert "20 bootstrap resamples, each imputed twice" in result.methods
    assert "Rubin's" not in result.methods + repr(result)


def test_dropped_outcomes_change_the_population(table, fit):
    result = lcgl.analyze(fit.study, impute=fit, m=2, missing_outcomes="drop", **PLAIN)
    check(result, table)
    assert "the treated units that had an outcome" in result.methods
    assert "that had an outcome" in repr(result) and "dropout" not in result.methods


def outcome_table(kind):
    rng, n = np.random.default_rng(0), 1500
    x1, x2 = rng.normal(size=(2, n))
    t, time = rng.random(n) < 1 / (1 + np.exp(1 - x1 / 2)), rng.uniform(1, 2, n)
    y = {
        "linear": x1 + rng.normal(size=n),
        "steps": 3.0 * (np.abs(x1) > 1) * (x2 > 0) + rng.normal(size=n),
        "common": rng.random(n) < 0.4,
        "rare": rng.random(n) < 0.02,
        "count": rng.poisson(2 * time),
    }[kind]
    return pd.DataFrame(
        {"x1": x1, "x2": x2, "t": t, "y": y, "time": time, "site": np.arange(n) % 40}
    )


CLAIMS = {
    "predictions of boosted trees trained on the controls",
    "predictions of Ridge trained on each arm",
    "trees were considered, and not added",
    "linear regression on the covariates, fitted in the controls",
    "linear regression on the covariates, fitted in each arm",
    "same slopes in both arms",
    "logistic regression on the covariates",
    "comparison of the arms' risks",
    "Poisson regression on the covariates, with time as exposure",
    "few events",
    "clustered on site (40) and pairs",
}
IN_CONTROLS = "linear regression on the covariates, fitted in the controls"
NO_TREES = "trees were considered, and not added"


@pytest.mark.parametrize(
    ("kind", "roles", "options", "claims"),
    [
        ("linear", {}, {}, {IN_CONTROLS, NO_TREES}),
        ("steps", {}, {}, {IN_CONTROLS, "predictions of boosted trees trained on the controls"}),
        (
            "linear",
            {},
            {
                "outcome_model": OutcomeModel(regression=Ridge()),
                "adjust": Weighting(estimand="ATE"),
            },
            {
                "predictions of Ridge trained on each arm",
                IN_CONTROLS.replace("the controls", "each arm"),
            },
        ),
        (
            "linear",
            {},
            {"outcome_model": OutcomeModel(regression=True, by_arm=False)},
            {"same slopes in both arms"},
        ),
        ("common", {}, {}, {"logistic regression on the covariates", NO_TREES}),
        (
            "rare",
            {},
            {"outcome_model": OutcomeModel(regression=False)},
            {"comparison of the arms' risks", "few events"},
        ),
        (
            "count",
            {"exposure": "time"},
            {},
            {"Poisson regression on the covariates, with time as exposure", NO_TREES},
        ),
        (
            "linear",
            {"clusters": "site"},
            {},
            {IN_CONTROLS, NO_TREES, "clustered on site (40) and pairs"},
        ),
    ],
)
def test_every_outcome_model(kind, roles, options, claims):
    table = outcome_table(kind)
    result = lcgl.analyze(study_of(table, **roles), **options, **PLAIN)
    check(result, table, options.get("adjust", Matching()))
    assert {claim for claim in CLAIMS if claim in result.methods} == claims


def test_cells_that_do_not_apply_are_not_called_missing():
    table = outcome_table("linear").assign(x3=lambda x: x["time"].where(x["x1"] > 0))
    declared = {"applies": {"x3": "x1 > 0"}, "derived": {"x4": "x2 ^ 2"}, "rules": ["x3 <= 2"]}
    study = lcgl.Study(table, "t", "y", covariates=["x1", "x2", "x3", "x4"], **declared)
    text = lcgl.analyze(study, **PLAIN).methods
    assert "No covariate had a missing value" in text
    assert "x3 applied only where x1 > 0" in text and "x4 was derived as x2 ^ 2" in text
    assert "Imputed values" not in text


def test_a_comparison_describes_what_ran_and_not_the_recipes_defaults(sample):
    plain = OutcomeModel(regression=False)
    table = lcgl.compare(study_of(sample.complete), outcome_model=plain, **PLAIN)
    assert not table["method"].str.contains("class|Within|Across|linear regression").any()


def test_a_loaded_result_names_the_version_that_made_it(result, tmp_path):
    old = replace(result, _version="0.0.7")
    assert lcgl.load(old.save(tmp_path / "r.nc")).methods.endswith("used lcgl 0.0.7.")


@pytest.mark.parametrize("gap", [0.0, 1.0])
def test_the_verdict_fails_when_the_chains_give_different_effects(result, gap):
    samples, noise = result._account_().samples, [0.01, 0.02, -0.01, -0.02, 0.0, 0.0]
    adjusted = [
        replace(each, estimates=np.full_like(each.estimates, 1 + noise[i] + gap * (i % 2)))
        for i, each in enumerate(samples.adjusted)
    ]
    good = replace(result.fit.diagnose(), ok=True, verdict="The draws can be used.", problems=())
    found = diagnose_result(good, replace(samples, adjusted=adjusted), chains=2)
    assert found.ok == (gap == 0) == ("can be used" in found.verdict) == (not found.problems)
    assert all("disagree about the effect (1, 2)" in each for each in found.problems)
