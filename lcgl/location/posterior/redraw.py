"""Per-row values redrawn from stored parameters, which keeps them out of the trace."""

import numpy as np
from numpy.random import Generator

from lcgl.errors import DataError
from lcgl.location.chains.chain import Chain
from lcgl.location.chains.patterns import MAX_CANDIDATES, ways_to_fill
from lcgl.location.kernels.arrays import Prior
from lcgl.location.kernels.sweep import UNITS
from lcgl.location.specification.cells import fill_levels
from lcgl.location.specification.design import locate
from lcgl.location.specification.observations import Completion
from lcgl.location.specification.structure import Structure
from lcgl.location.variables import Values, Variables
from lcgl.numerics.compiled import Floats, one_blas_thread

_MAX_ENUMERATED = 50_000


class Redrawer:
    """A chain whose parameters are set, not sampled. The restriction on classes plays no part:
    it concerns complete rows, which have nothing to impute."""

    def __init__(self, structure: Structure, prior: Prior, limit: int = MAX_CANDIDATES) -> None:
        self.structure = structure
        self.variables = Variables(structure, hierarchical=False)
        self.chain = Chain(structure, prior._replace(restricted=False), limit)
        data, rng = structure.data, np.random.default_rng(0)
        levels = fill_levels(data, structure.cells, rng)
        classes = np.zeros(len(levels), dtype=np.int64)
        self._start = Completion(classes, levels, np.nan_to_num(data.values))
        self.chain.set_completion(self._start, rng)

    def set_parameters(self, natural: Values) -> None:
        self.variables.write_natural(self.chain, natural)

    def completion(self, rng: Generator) -> Completion:
        with one_blas_thread():
            if self.chain.most_gaps_of_wide_row:  # so that no draw depends on the one before
                self.chain.set_completion(self._start, rng)
            return self.chain.redraw(rng)

    def each_cell_again(self, completion: Completion, rng: Generator) -> Floats:
        """Redraw every continuous cell given the rest of its row: w - (P r) / P_aa + noise."""
        _, means, _, whiteners, _ = self.chain.parameters
        design = self.structure.design
        redraws = rng.standard_normal(completion.values.shape)
        for k, whitener in enumerate(whiteners):
            rows = np.flatnonzero(completion.classes == k)
            values, precision = completion.values[rows], whitener.T @ whitener
            slopes = np.vstack([np.zeros_like(means[k, :1]), means[k, 1:]])
            residuals = values - means[k, 0]
            for columns in design.columns[locate(design.places, completion.levels[rows])].T:
                residuals -= slopes[columns]
            variances = 1.0 / np.diag(precision)
            noise = redraws[rows] * np.sqrt(variances)
            redraws[rows] = values - (residuals @ precision) * variances + noise
        return redraws

    def log_likelihood(self) -> Floats:
        """Of each row's observed values, in the units of the modelled columns."""
        data = self.structure.data
        self.chain.run(np.random.default_rng(0), blocks=UNITS, likelihood=True)
        return self.chain.row_log_likelihood() - ~np.isnan(data.values) @ np.log(data.scale)


def enumerating_redrawer(structure: Structure, prior: Prior) -> Redrawer:
    """One that sums over every way to fill each row, as an exact likelihood must."""
    ways = ways_to_fill(structure)
    redrawer = (
        Redrawer(structure, prior, limit=_MAX_ENUMERATED) if ways.max() <= _MAX_ENUMERATED else None
    )
    if redrawer is None or redrawer.chain.most_gaps_of_wide_row:
        raise DataError(
            f"The row at position {ways.argmax()} has {ways.max():,.0f} ways to fill its missing "
            f"categories, and all rows {ways.sum():,.0f}: too many for an exact likelihood. "
            "Compare models without the rows or categorical covariates that have the most gaps."
        )
    return redrawer
