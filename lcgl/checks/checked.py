"""The checks as methods of a fit, and what a fit supplies for them."""

from collections.abc import Sequence

import numpy as np

from lcgl.checks import amputation, predictive
from lcgl.checks.amputation import ImputationCheck
from lcgl.checks.predictive import PredictiveCheck, Replication
from lcgl.errors import DataError, require_seed
from lcgl.mcmc.fit import Fit
from lcgl.mcmc.imputation import ImputingFit
from lcgl.mcmc.model import GibbsModel
from lcgl.mcmc.sampler import refuse_added_terms
from lcgl.mcmc.schedule import Seed
from lcgl.report.page import Section
from lcgl.report.reportable import Reportable


class CheckedFit[M: GibbsModel](Fit[M], Reportable):
    """A fit with a page and two checks: one from its `_replication_`, the other if it imputes."""

    def _replication_(self) -> Replication:
        raise NotImplementedError

    def check_predictive(self, draws: int = 200, *, random_seed: Seed = None) -> PredictiveCheck:
        """Compare the observed cells with tables from ``pm.sample_posterior_predictive``.

        Margins, two-way cell counts and correlations are compared in each arm. Each replicate
        first gets gaps like the real table's, so values missing at random raise no false alarm.

        Parameters
        ----------
        draws
            The number of replicated tables; at least 20.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        PredictiveCheck
            With ``ok``, ``p_value``, a ``table`` of every statistic, and the tables in ``idata``.
        """
        rng = np.random.default_rng(require_seed(random_seed))
        return predictive.check_predictive(self._replication_(), draws, rng)

    def check_imputations(
        self,
        columns: Sequence[str] | str | None = None,
        *,
        fraction: float = 0.1,
        m: int = 100,
        random_seed: Seed = None,
        cores: int | None = None,
        progressbar: bool = True,
        mp_ctx: str | None = None,
    ) -> ImputationCheck:
        """Hide some observed cells, fit the model again, and compare their imputations with them.

        This takes as long as the fit did.

        Parameters
        ----------
        columns
            Where to hide cells: by default the columns that have gaps, or all if none has.
        fraction
            The share of each column's observed cells to hide, at random.
        m
            The number of imputations of each hidden cell.
        random_seed, cores, progressbar, mp_ctx
            As in the model's ``fit``.

        Returns
        -------
        ImputationCheck
            With ``ok``, and a ``table`` of error and calibration by column.
        """
        if not isinstance(self, ImputingFit):
            raise DataError("This model imputes no column. Use check_predictive().")
        refuse_added_terms("This check", self.added_terms)
        lengths = {"draws": self.draws, "tune": self.tune, "chains": self.chains, "thin": self.thin}
        sampling = lengths | {"cores": cores, "progressbar": progressbar, "mp_ctx": mp_ctx}
        imputation, rng = self._imputation_(), np.random.default_rng(require_seed(random_seed))
        return amputation.check_imputations(imputation, columns, fraction, m, rng, sampling)

    def _sections_(self) -> list[Section]:
        return [*super()._sections_(), Section("Diagnostics", self.diagnose()._view_().blocks)]
