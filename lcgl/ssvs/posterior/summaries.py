"""Tables made from the draws."""

import numpy as np
import pandas as pd
import xarray as xr

from lcgl.data.notes import quoted
from lcgl.mcmc.draws import labelled
from lcgl.ssvs.specification.structure import Structure
from lcgl.ssvs.variables import Variables

_MIN_DRAWS = 4  # for ArviZ's effective sample size


def inclusion_mcse(included: xr.DataArray) -> np.ndarray:
    """The Monte Carlo standard error of each indicator's mean; 0 for one that never changed."""
    from arviz_stats.base import array_stats

    draws = included.transpose("predictor", "chain", "draw").to_numpy().astype(float)
    if draws.shape[2] < _MIN_DRAWS:
        return np.full(len(draws), np.nan)
    errors, varies = np.zeros(len(draws)), np.ptp(draws, axis=(1, 2)) > 0
    if varies.any():
        errors[varies] = array_stats.mcse(draws[varies], method="mean")
    return errors


def coefficient_table(posterior: xr.Dataset, variables: Variables) -> pd.DataFrame:
    location = posterior["intercept" if "intercept" in posterior else "thresholds"]
    rows = {name: _describe(draws.ravel()) for name, draws in labelled(location).items()}
    if "intercept" in rows:  # in brackets, since a predictor may have that name
        rows = {"(intercept)": rows["intercept"]}
    terms = posterior["coefficients"]
    for term, draws in zip(terms["term"].values, flat(terms).T, strict=True):
        rows[str(term)] = _describe(draws)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("term")
    inclusion = flat(posterior["included"]).mean(axis=0)[variables.terms.groups]
    table["inclusion"] = np.append(np.ones(len(table) - len(inclusion)), inclusion)
    table["mean_if_included"] = table["mean"] / table["inclusion"].where(table["inclusion"] > 0)
    return table


def _describe(draws: np.ndarray) -> dict[str, float]:
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
    return {
        "mean": draws.mean(),
        "sd": draws.std(),
        "lower": lower,
        "median": median,
        "upper": upper,
    }


def top_models(included: xr.DataArray, count: int) -> pd.DataFrame:
    names = included["predictor"].to_numpy()
    models, visits = np.unique(flat(included).astype(bool), axis=0, return_counts=True)
    best = np.lexsort((models.sum(axis=1), -visits))[:count]
    return pd.DataFrame(
        {
            "probability": visits[best] / visits.sum(),
            "size": models[best].sum(axis=1),
            "predictors": [tuple(map(str, names[model])) for model in models[best]],
        },
        index=pd.RangeIndex(1, len(best) + 1, name="rank"),
    )


def edge_table(equations: xr.Dataset, variables: Variables) -> pd.DataFrame:
    """A row for each pair of predictors, the earlier in the sequence being the parent."""
    structure, edges = variables.structure, variables.edges
    names = np.array([structure.columns[position].name for position in structure.by_node])
    children, parents = variables.edge_nodes
    probability, coefficient = np.ones(len(children)), np.full(len(children), np.nan)
    if "edge_included" in equations:
        probability = flat(equations["edge_included"]).mean(axis=0)
    if "edge_coefficients" in equations:
        single = edges.sizes[edges.groups] == 1
        coefficient[edges.groups[single]] = flat(equations["edge_coefficients"]).mean(axis=0)[
            single
        ]
    return pd.DataFrame(
        {
            "parent": names[parents - 1],
            "child": names[children - 1],
            "probability": probability,
            "coefficient": coefficient,
        }
    )


def flat(variable: xr.DataArray) -> np.ndarray:
    """Draws of all chains by the variable's one other dimension."""
    return variable.to_numpy().reshape(-1, variable.shape[-1])


def facts(structure: Structure) -> dict[str, str]:
    response, prior, gaps = (
        structure.response,
        structure.prior,
        np.isnan(structure.values[:, :-1]),
    )
    family = {
        "continuous": "normal",
        "binary": f"probit for {quoted((*response.levels, None, None)[1])}",
        "ordinal": f"ordinal probit, {' < '.join(map(str, response.levels))}",
    }[response.kind]
    open_to_selection = np.unique(structure.inclusion[structure.inclusion < 1])
    inclusion = ", ".join(f"{each:g}" for each in open_to_selection) or "1"
    if prior.rate_in:
        inclusion = f"beta-binomial({prior.rate_in:g}, {prior.rate_out:g})"
    return {
        "Response": f"{response.name} ({family})",
        "Rows": f"{len(gaps):,}, of which {(~gaps.any(axis=1)).sum():,} have every predictor",
        "Predictors": f"{gaps.shape[1]}, with {gaps.mean():.1%} of their values missing",
        "Levels of selection": "1" if structure.edge_inclusion == 1 else "2",
        "Prior": f"inclusion {inclusion}; Cauchy slab of scale {prior.slab_scale:g}",
    }
