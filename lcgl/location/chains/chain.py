"""One chain's state, in the user's row order outside and the kernels' order inside."""

import numpy as np
from numpy.random import Generator

from lcgl.location.chains.patterns import MAX_CANDIDATES, build_workspace, sort_by_pattern
from lcgl.location.kernels.arrays import COMPLETE, WIDE, Parameters, Prior, Statistics, Units
from lcgl.location.kernels.candidates import list_candidates, transpose_chunks
from lcgl.location.kernels.parameter_draws import invert_lower
from lcgl.location.kernels.sufficient_statistics import (
    NO_CLASS,
    add_group,
    clear,
    inestimable_column,
)
from lcgl.location.kernels.sweep import EVERY_BLOCK, UNITS, WIDE_ROWS, State, sweep
from lcgl.location.specification.observations import Completion
from lcgl.location.specification.structure import Structure
from lcgl.numerics.compiled import Floats


class Chain:
    def __init__(self, structure: Structure, prior: Prior, limit: int = MAX_CANDIDATES) -> None:
        patterns, self.order = sort_by_pattern(structure, limit)
        self.position = np.argsort(self.order)
        self.structure = structure
        classes, t, q = structure.sizes
        rows, entries = len(self.order), structure.cells.entry_count
        self.state = State(
            patterns=patterns,
            margins=structure.cells.margins(),
            prior=prior,
            parameters=Parameters(
                log_probs=np.empty((classes, entries)),
                means=np.zeros((classes, t, q)),
                roots=np.zeros((classes, q, q)),
                whiteners=np.zeros((classes, q, q)),
                common_means=np.empty((t, q)),
            ),
            units=Units(
                classes=np.zeros(rows, dtype=np.int64),
                chosen=np.zeros(rows, dtype=np.int64),
                continuous=np.zeros((rows, q)),
                log_likelihood=np.zeros(rows),
            ),
            statistics=Statistics(np.zeros((classes, t + q, t + q)), np.zeros((classes, entries))),
            work=build_workspace(structure, patterns),
        )
        first_wide_row = patterns.run_rows[patterns.chunk_runs[patterns.group_chunks[WIDE]]]
        self.most_gaps_of_wide_row = patterns.missing_levels[first_wide_row:].sum(1).max(initial=0)
        self.reset_parameters()

    @property
    def parameters(self) -> Parameters:
        return self.state.parameters

    def reset_parameters(self) -> None:
        """Forget the parameters that a sweep builds on; it draws the others afresh."""
        self.parameters.log_probs[:] = self.structure.cells.uniform_log_probs()
        self.parameters.common_means[:] = self.state.prior.centre

    def invert_roots(self) -> None:
        """Call after writing the covariances' roots."""
        for root, whitener in zip(self.parameters.roots, self.parameters.whiteners, strict=True):
            invert_lower(root, whitener)

    def set_completion(self, completion: Completion, rng: Generator) -> int:
        """Take these latent values. Returns the column that makes them inestimable, or -1."""
        patterns, _, prior, _, units, statistics, work = self.state
        units.classes[:] = completion.classes[self.order]
        units.continuous[:] = completion.values[self.order]
        units.chosen[:] = patterns.row_candidates[:-1]
        patterns.levels[units.chosen] = completion.levels[self.order]
        list_candidates(patterns, units, work, 0, len(self.order), rng)
        transpose_chunks(patterns)
        clear(statistics)
        add_group(patterns, units, statistics, work, COMPLETE, NO_CLASS)
        work.complete_gram[:], work.complete_counts[:] = (each.sum(axis=0) for each in statistics)
        culprit = inestimable_column(statistics, work) if prior.restricted else -1
        for group in range(COMPLETE + 1, WIDE + 1):
            add_group(patterns, units, statistics, work, group, NO_CLASS)
        return culprit

    def completion(self) -> Completion:
        units = self.state.units
        return Completion(
            units.classes[self.position],
            self.state.patterns.levels.take(units.chosen[self.position], axis=0),
            units.continuous.take(self.position, axis=0),
        )

    def run(
        self, rng: Generator, sweeps: int = 1, blocks: int = EVERY_BLOCK, likelihood: bool = False
    ) -> tuple[int, int]:
        return sweep(self.state, blocks, sweeps, likelihood, rng)

    def redraw(self, rng: Generator) -> Completion:
        """Draw the latent values given the parameters, whatever they were before."""
        self.run(rng, blocks=UNITS)
        if self.most_gaps_of_wide_row:
            self.run(rng, int(10 + 5 * self.most_gaps_of_wide_row), WIDE_ROWS)
        return self.completion()

    def row_log_likelihood(self) -> Floats:
        """Of each row's observed values, on the standardised scale, after `run(likelihood=True)`.

        For a row too wide to enumerate, it takes the categories that were not redrawn as known.
        """
        return self.state.units.log_likelihood[self.position]
