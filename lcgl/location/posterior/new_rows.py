"""Rows that the paper's mixture has not seen, set below its own."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from lcgl.data.new_rows import NewRows
from lcgl.location.kernels.arrays import Prior
from lcgl.location.posterior.redraw import Redrawer
from lcgl.location.specification.observations import ARM, Completion
from lcgl.location.specification.representation import ModelledColumn, Representation
from lcgl.location.specification.structure import Structure
from lcgl.mcmc.draws import Values
from lcgl.numerics.compiled import Floats, one_blas_thread


class NewRowDrawer:
    """The study's own rows stay in the table, since their redraws calibrate a column's shape."""

    def __init__(
        self, representation: Representation, structure: Structure, prior: Prior, rows: NewRows
    ) -> None:
        self.representation, self.structure, self.prior = representation, structure, prior
        self.known, data = rows.drawn, structure.data
        self.arm_shares, self.own = data.level_shares(ARM), len(data.levels)
        self.arms = rows.arms if self.arm_shares.all() else np.zeros(len(rows.arms))
        self.levels = np.zeros((len(self.arms), data.levels.shape[1]), dtype=np.int16)
        for j, variable in enumerate(representation.categorical[1:], 1):
            codes = replace(variable, values=_values_of(variable, rows)).codes
            self.levels[:, j] = np.nan_to_num(codes, nan=-1)
        self.values = np.empty((len(self.arms), len(representation.continuous)))
        for a, variable in enumerate(representation.continuous):
            scaled = representation.shapes[variable.column.name].forward(_values_of(variable, rows))
            self.values[:, a] = (scaled - data.centre[a]) / data.scale[a]
        self.either_arm = []
        if np.isnan(self.arms).any():
            self.either_arm = [self._redrawer(np.nan_to_num(self.arms, nan=arm)) for arm in (0, 1)]

    def _redrawer(self, arms: Floats) -> Redrawer:
        data = self.structure.data
        self.levels[:, ARM] = arms
        levels, values = (
            np.vstack([data.levels, self.levels]),
            np.vstack([data.values, self.values]),
        )
        both = replace(self.structure, data=replace(data, levels=levels, values=values))
        return Redrawer(both, self.prior)

    def completed(self, parameters: Values, rng: Generator) -> Floats:
        """The new rows' values as the study codes them, with their gaps filled."""
        arms = self.arms
        if self.either_arm:
            logs = np.log(self.arm_shares) + rng.gumbel(size=(len(arms), 2))
            for arm, redrawer in enumerate(self.either_arm):
                redrawer.set_parameters(parameters)
                with one_blas_thread():
                    logs[:, arm] += redrawer.log_likelihood()[self.own :]
            arms = np.where(np.isnan(arms), logs.argmax(axis=1), arms)
        redrawer = self._redrawer(arms)
        redrawer.set_parameters(parameters)
        drawn, redraws = redrawer.completion(rng), None
        if self.representation.keep_shapes:
            redraws = redrawer.each_cell_again(drawn, rng)[: self.own]
        new = Completion._make(each[self.own :] for each in drawn)
        restored = self.representation.restore(new, redraws, rng, gaps_only=False)
        return np.where(np.isnan(self.known), restored[:, : self.known.shape[1]], self.known)


def _values_of(variable: ModelledColumn, rows: NewRows) -> Floats:
    if variable.position is not None:
        return rows.drawn[:, variable.position]
    return rows.outcome_like(variable.column.name, variable.values)
