"""The posterior of the effect, under the user's beliefs about the hidden values."""

from typing import Any, Protocol, cast

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.random import Generator
from scipy.special import log_expit, logsumexp

from lcgl.checks.checked import CheckedFit
from lcgl.checks.predictive import Replication
from lcgl.data.columns import Column
from lcgl.display.views import Block, Caution, Table, View, number
from lcgl.errors import require_number
from lcgl.mcmc.draws import labelled
from lcgl.mcmc.fit import Monitor
from lcgl.mcmc.model import GibbsModel
from lcgl.numerics.compiled import Floats
from lcgl.sensitivity.specification import Specification


class Sensitivity(Protocol):
    """What a fit needs of the analysis that made it."""

    @property
    def specification(self) -> Specification: ...


class SensitivityFit(CheckedFit[GibbsModel], kind="sensitivity_fit"):
    """What `MNARSensitivity.fit` returns.

    Attributes
    ----------
    sensitivity : MNARSensitivity
    idata : xarray.DataTree
        ``tau`` is the effect. It, ``noise_variance``, and ``gamma`` and ``lambda`` unless they are
        fixed, have a dimension ``imputation`` if other covariates were imputed.
    thin, tune : int
    """

    _model_key = "sensitivity"

    @property
    def sensitivity(self) -> Sensitivity:
        return cast(Sensitivity, self._fitted)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return each parameter's ``mean``, ``sd``, ``lower``, ``upper`` and ``p_positive``.

        The interval is equal-tailed, and the draws of all imputations are pooled.
        """
        require_number("level", level, 0, 1)
        rows = {}
        for name, variable in self.idata["posterior"].data_vars.items():
            draws = variable.to_numpy().ravel()
            limits = np.quantile(draws, [0.5 - level / 2, 0.5 + level / 2])
            rows[name] = draws.mean(), draws.std(), *limits, np.mean(draws > 0)
        return pd.DataFrame(rows, ["mean", "sd", "lower", "upper", "p_positive"]).T

    def log_likelihood(self) -> xr.DataTree:
        """Add each pair's log likelihood to `idata`, and return that for ``az.loo``.

        The hidden difference is summed out. With several imputations, the pairs are the first's.
        """
        specification = self.sensitivity.specification
        (differences, missing), prior = specification.stack.first, specification.prior
        first = self.idata["posterior"].to_dataset().isel(imputation=0, missing_dims="ignore")
        draws: dict[Any, Any] = {"gamma": prior.gamma_mean, "lambda": prior.lambda_mean}
        draws |= {name: each.to_numpy()[..., None] for name, each in first.data_vars.items()}
        variance, terms = draws["noise_variance"], []
        for u in (-1, 0, 1):
            chance = np.where(missing, prior.unequal / 2 if u else 1 - prior.unequal, u == 0)
            squares = (differences - draws["tau"] - draws["lambda"] * u) ** 2 / variance
            density = log_expit(draws["gamma"] * u) - (squares + np.log(2 * np.pi * variance)) / 2
            with np.errstate(divide="ignore"):
                terms.append(np.log(chance) + density)
        pairs = range(len(missing))
        return self._add_log_likelihood("observed", "pair", pairs, lambda: logsumexp(terms, axis=0))

    def _replication_(self) -> Replication:
        differences, missing = self.sensitivity.specification.stack.first
        return Replication(
            [Column("difference", "continuous")],
            differences[:, None],
            np.where(missing, "incomplete pairs", "complete pairs"),
            lambda count, rng: self._replicated(count, rng)[:, :, None],
            "The model's noise is normal: transform the outcome, or rely on the bounds.",
        )

    def _replicated(self, count: int, rng: Generator) -> Floats:
        """Treated-minus-control differences of the first imputation's pairs: count x pairs."""
        turns = np.arange(count)
        at = {"chain": turns % self.chains, "draw": turns * self.draws // count}
        chosen = self.idata["posterior"].to_dataset().isel({k: ("i", v) for k, v in at.items()})
        chosen = chosen.drop_vars(["chain", "draw"]).rename(i="draw").expand_dims(chain=[0])
        drawn = pm.sample_posterior_predictive(
            chosen.assign_coords(draw=turns),
            self.model,
            random_seed=rng,
            progressbar=False,
            return_inferencedata=False,
        )
        differences = ((2 * drawn["first_treated"] - 1) * drawn["difference"]).reshape(count, -1)
        return differences[:, : self.sensitivity.specification.stack.starts[1]]

    def _monitor(self) -> Monitor:
        quantities: dict[str, np.ndarray] = {}
        for variable in self.idata["posterior"].data_vars.values():
            quantities |= labelled(variable)
        return Monitor(quantities, modes_cure="Give lambda_ a narrower prior.")

    def _view_(self) -> View:
        about, table = self.sensitivity.specification, self.summary()
        prior, tau = about.prior, table.loc["tau"]
        interval = f"95% interval {number(tau['lower'])} to {number(tau['upper'])}"
        facts = {
            "Effect (tau)": f"{number(tau['mean'])} ({interval})",
            "gamma": _belief(prior.gamma_mean, prior.gamma_sd) + ", in log odds of treatment",
            "lambda": _belief(prior.lambda_mean, prior.lambda_sd)
            + f", in units of {about.outcome}",
            "Unequal pairs": f"{prior.unequal:.0%} of those that lack {about.covariate}",
        }
        blocks: list[Block] = [
            facts,
            Table("Posterior", table),
            "gamma and lambda come from you, not from the data: report them beside the effect. "
            "The model gives complete and incomplete pairs one effect and one noise, so it reads "
            "any difference between them as confounding, and that can move a prior.",
            *self._convergence_blocks(),
        ]
        for name, (mean, sd) in {"gamma": prior[:2], "lambda": prior[2:4]}.items():
            if sd and np.hypot(table.loc[name, "mean"] - mean, table.loc[name, "sd"]) > 1.5 * sd:
                blocks.append(
                    Caution(f"The data moved {name} from its prior. Try fixed values too.")
                )
        if unset := about.stand_ins:
            blocks.append(Caution(f"Stand-ins were used for {' and '.join(unset)}. Give your own."))
        if about.has_binary_outcome:
            blocks.append("The outcome is binary, so the normal noise is an approximation.")
        return View(f"Effect of {about.treatment}, with {about.covariate} hidden", blocks)


def _belief(mean: float, sd: float) -> str:
    return f"normal prior, mean {number(mean)} and SD {number(sd)}" if sd else number(mean)
