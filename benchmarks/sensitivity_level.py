"""With no effect: how often does a bound certify one, and does the model's posterior cover 0?

python benchmarks/sensitivity_level.py [--replicates 300] [--part bounds|scarce|imputed|posterior]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import lcgl

GAMMA, ALPHA, ROWS = 1.0, 0.05, 1000
QUIET = {"random_seed": 0, "progressbar": False}
LINEAR = {"outcome_model": lcgl.OutcomeModel(regression=True)}


def sample(kind, gamma, rng):
    """Controls run out at high x. u is the hidden confounder, and z an idle covariate with gaps."""
    x, z, noise = rng.normal(size=(3, ROWS))
    u, site, chance = rng.integers(2, size=ROWS), np.arange(ROWS) // 25, rng.random(ROWS)
    push = rng.normal(size=40)[site] * (kind == "clusters")
    t = rng.random(ROWS) < expit(-1.3 + x + gamma * (u - 0.5) + push)
    line, roles = x + 2 * (u - 0.5), {}
    table = pd.DataFrame({"x": x, "z": np.where(rng.random(ROWS) < 0.5, np.nan, z), "t": t})
    table["y"] = 2 * line + noise
    if kind == "binary":
        table["y"] = chance < expit(line - 1.5)
    elif kind == "counts":
        table["y"] = rng.poisson(np.exp(line / 2 - 1))
    elif kind == "dropout":
        table["y"] = table.y.mask(chance < expit(-1.5 + x * t))
    elif kind == "clusters":
        table = table.assign(y=table.y + 2 * rng.normal(size=40)[site], site=site)
        roles = {"clusters": "site"}
    elif kind == "survey weights":
        kept = np.where(~t & (noise < 0), 0.4, 1.0)
        table, roles = table.assign(w=1 / kept)[chance < kept], {"weights": "w"}
    elif kind == "survival":
        time, end = rng.exponential(np.exp(-line / 2)), rng.exponential(2, ROWS)
        table, roles = table.assign(y=np.minimum(time, end), died=time < end), {"event": "died"}
    return table, roles


def study_of(table, covariates, roles):
    return lcgl.Study(table, "t", "y", covariates=covariates, verbose=False, **roles)


def certifies(bounds):
    return bounds.table["p_upper"].item() <= ALPHA


def bounds(rng):
    """Without hidden bias at gamma 0; and with it, at the true gamma."""
    found = {}
    for kind in (
        "continuous",
        "binary",
        "counts",
        "dropout",
        "clusters",
        "survey weights",
        "survival",
    ):
        for gamma in (0.0, GAMMA):
            table, roles = sample(kind, gamma, rng)
            # A hazard ratio has no regression, so its match must do all the work.
            options = {"adjust": lcgl.Matching(caliper=0.05)} if kind == "survival" else LINEAR
            result = lcgl.analyze(study_of(table, ["x"], roles), **options, **QUIET)
            found[kind, f"result, gamma {gamma:g}"] = certifies(
                result.unmeasured_confounding(gamma)
            )
            if not gamma and kind != "survival":
                study = study_of(table, ["x", "z"], roles)
                default = lcgl.MNARSensitivity(study, "z", **QUIET)
                found[kind, "MNARSensitivity"] = certifies(default.summary(0))
                plain = lcgl.MNARSensitivity(study, "z", regression=False, **QUIET)
                found[kind, "regression=False"] = certifies(plain.summary(0))
    return found


def scarce(rng, rows=3000):
    """Over a third are treated, so that many partners lie at the caliper's edge."""
    x, z, noise = rng.normal(size=(3, rows))
    t, gaps = rng.random((2, rows)) < [expit(1.3 * x - 0.7), np.full(rows, 0.5)]
    table = pd.DataFrame({"x": x, "z": np.where(gaps, np.nan, z), "t": t, "y": 2 * x + noise})
    study = study_of(table, ["x", "z"], {})
    return {
        ("scarce controls", f"regression={each}"): certifies(
            lcgl.MNARSensitivity(study, "z", regression=each, **QUIET).summary(0)
        )
        for each in (True, False)
    }


def imputed(rng, m=10):
    """The confounder is missing in half the rows, and is imputed from its exact posterior."""
    x, t = rng.normal(size=ROWS), rng.random(ROWS) < 0.25
    x += 0.5 * t
    table = pd.DataFrame({"x": x, "t": t, "y": x + rng.normal(size=ROWS)})
    gaps, design = rng.random(ROWS) < 0.5, np.column_stack([np.ones(ROWS), t, table.y])
    inverse = np.linalg.inv(design[~gaps].T @ design[~gaps])
    slopes = inverse @ design[~gaps].T @ x[~gaps]
    squares, tables = np.sum((x - design @ slopes)[~gaps] ** 2), []
    for _ in range(m):
        variance = squares / rng.chisquare((~gaps).sum() - 3)
        mean = design @ rng.multivariate_normal(slopes, variance * inverse)
        tables.append(table.assign(x=np.where(gaps, rng.normal(mean, variance**0.5), x)))
    study = study_of(table.assign(x=table.x.mask(gaps)), ["x"], {})
    found = lcgl.analyze(study, impute=tables, **LINEAR, **QUIET).unmeasured_confounding(0)
    by_median = (found.by_imputation["critical_gamma"] > 0).mean() > 0.5
    return {("imputed", "pooled"): certifies(found), ("imputed", "median"): by_median}


def posterior(rng, rows=4000):
    """Under the true gamma, 3, and lambda, 6: whether the 95% interval misses the effect."""
    x, found = rng.normal(size=rows), {}
    covariates = {
        "uniform": rng.random(rows),
        "correlated": np.clip(x + 0.8 * rng.normal(size=rows), -3, 3),
        "rare binary": 1.0 * (rng.random(rows) < 0.1),
        "five levels": rng.binomial(4, 0.4, rows),
    }
    for kind, values in covariates.items():
        z = (values - values.min()) / np.ptp(values)
        t = rng.random(rows) < expit(-2.2 + 3 * (z - z.mean()) + 0.3 * x)
        table = pd.DataFrame({"x": x, "z": values, "t": t, "y": 6 * z + x + rng.normal(size=rows)})
        study = study_of(table.assign(z=table.z.mask(rng.random(rows) < 0.5)), ["x", "z"], {})
        model = lcgl.MNARSensitivity(study, "z", gamma=3, lambda_=6, **QUIET)
        fit = model.fit(400, 20, 1, thin=1, **QUIET)
        tau = fit.summary().loc["tau"]
        found[kind, "misses"] = not tau["lower"] < 0 < tau["upper"]
        found[kind, "is said to be contradicted"] = any("contradict" in x for x in fit.warnings)
    return found


if __name__ == "__main__":
    parts = {each.__name__: each for each in (bounds, scarce, imputed, posterior)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--part", choices=parts, action="append")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lcgl.LcglWarning)
    for name in arguments.part or parts:
        rows = [parts[name](np.random.default_rng(seed)) for seed in range(arguments.replicates)]
        shares = pd.Series({key: np.mean([row[key] for row in rows]) for key in rows[0]})
        print(shares.unstack(sort=False).round(3).to_string(), flush=True)
