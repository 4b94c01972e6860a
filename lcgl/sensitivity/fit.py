"""The posterior of the effect, under the user's beliefs about the hidden values."""

from typing import Protocol, cast

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.random import Generator

from lcgl.checks.checked import CheckedFit
from lcgl.checks.predictive import Replication
from lcgl.data.columns import Column
from lcgl.display.views import Block, Caution, Table, View, number
from lcgl.errors import require_number
from lcgl.mcmc.draws import labelled
from lcgl.mcmc.fit import Monitor
from lcgl.mcmc.model import GibbsModel
from lcgl.numerics.compiled import Floats
from lcgl.sensitivity.contradiction import contradictions
from lcgl.sensitivity.kernels.sweep import PARAMETERS, hidden_chances, hidden_values
from lcgl.sensitivity.specification import Specification

_FAR_FROM_PRIOR = 1.5  # root mean square distance from the prior's mean, in its SDs
_DRAWS_COMPARED = 400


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
        pairs = range(len(self.sensitivity.specification.stack.first.missing))
        return self._add_log_likelihood("observed", "pair", pairs, self._pair_log_likelihoods)

    def _pair_log_likelihoods(self) -> Floats:
        specification = self.sensitivity.specification
        (differences, missing), prior = specification.stack.first, specification.prior
        draws = {name: self._draws(name)[:, :1] for name in PARAMETERS}
        variance, residuals = draws["noise_variance"], differences - draws["tau"]
        exponents = -(residuals**2) / (2 * variance)
        chances = np.array([hidden_chances(gamma, prior) for gamma in draws["gamma"].ravel()])
        mixed = np.full((len(chances), missing.sum()), -np.inf)
        for u, chance in zip(hidden_values(prior), chances.T, strict=True):
            squares = (residuals[:, missing] - draws["lambda"] * u) ** 2
            mixed = np.logaddexp(mixed, np.log(chance)[:, None] - squares / (2 * variance))
        exponents[:, missing] = mixed
        # With the hidden difference summed out, either unit is the treated one with chance 1/2.
        return exponents - np.log(2 * np.pi * variance) / 2 - np.log(2)

    def _draws(self, name: str) -> Floats:
        """The draws of all chains x imputations; a fixed belief is repeated."""
        posterior, prior = self.idata["posterior"], self.sensitivity.specification.prior
        if name not in posterior:
            fixed = prior.gamma_mean if name == "gamma" else prior.lambda_mean
            return np.full_like(self._draws("tau"), fixed)
        return posterior[name].to_numpy().reshape(self.chains * self.draws, -1)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where the data contradict the beliefs, or the model does not suit the study."""
        about = self.sensitivity.specification
        prior, found = about.prior, list(about.doubts)
        gammas, lambdas = self._draws("gamma").ravel(), self._draws("lambda").ravel()
        for name, draws, (mean, sd) in (
            ("gamma", gammas, prior[:2]),
            ("lambda", lambdas, prior[2:4]),
        ):
            if sd and np.sqrt(np.mean((draws - mean) ** 2)) > _FAR_FROM_PRIOR * sd:
                found.append(f"The data moved {name} from its prior. Try fixed values too.")
        some = np.linspace(0, len(gammas) - 1, _DRAWS_COMPARED).astype(int)
        return (*found, *contradictions(about.stack, prior, gammas[some], lambdas[some]))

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
            compile_kwargs={"mode": "FAST_COMPILE"},  # compiling would take longer than drawing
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
            "Hidden values": about.hidden_values,
        }
        blocks: list[Block] = [
            facts,
            Table("Posterior", table),
            "gamma and lambda come from you, not from the data: report them beside the effect. "
            "The model gives complete and incomplete pairs one effect and one noise, so it reads "
            "any difference between them as confounding, and that can move a prior.",
            *self._convergence_blocks(),
            *map(Caution, self.warnings),
        ]
        if unset := about.stand_ins:
            blocks.append(Caution(f"Stand-ins were used for {' and '.join(unset)}. Give your own."))
        if about.has_binary_outcome:
            blocks.append("The outcome is binary, so the normal noise is an approximation.")
        return View(f"Effect of {about.treatment}, with {about.covariate} hidden", blocks)


def _belief(mean: float, sd: float) -> str:
    return f"normal prior, mean {number(mean)} and SD {number(sd)}" if sd else number(mean)
