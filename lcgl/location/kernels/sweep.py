"""The compiled sweep: every block of the Gibbs sampler in turn."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lcgl.location.kernels.arrays import (
    COMPLETE,
    WIDE,
    Margins,
    Parameters,
    Patterns,
    Prior,
    Statistics,
    Units,
    Workspace,
)
from lcgl.location.kernels.candidates import list_candidates, propose_candidates
from lcgl.location.kernels.parameter_draws import (
    draw_cell_probs,
    draw_class_weights,
    draw_common_means,
    draw_locations,
)
from lcgl.location.kernels.sufficient_statistics import (
    NO_CLASS,
    add_group,
    inestimable_column,
    restart_with_complete_rows,
)
from lcgl.location.kernels.unit_draws import draw_group, set_projection
from lcgl.numerics.compiled import Int, kernel
from lcgl.numerics.inner import in_place

# The blocks, as bits.
CLASS_WEIGHTS, CELL_PROBS, LOCATIONS, UNITS = 1, 2, 4, 8
WIDE_ROWS = 16  # only the rows that one scan cannot refresh; follows UNITS, and counts nothing
EVERY_BLOCK = CLASS_WEIGHTS | CELL_PROBS | LOCATIONS | UNITS


class State(NamedTuple):
    patterns: Patterns
    margins: Margins
    prior: Prior
    parameters: Parameters
    units: Units
    statistics: Statistics  # always those of `units`
    work: Workspace


@kernel
def sweep(
    state: State, blocks: Int, sweeps: Int, with_likelihood: bool, rng: Generator
) -> tuple[int, int]:
    """Run the blocks `sweeps` times. The rows' likelihood, if wanted, is that of the last.

    Returns how many class assignments were rejected, and the column at fault in the last of them.
    """
    prior, statistics, parameters = state.prior, state.statistics, state.parameters
    rejections, culprit = 0, -1
    for turn in range(sweeps):
        if blocks & CLASS_WEIGHTS:
            draw_class_weights(prior, statistics, parameters, rng)
        if blocks & CELL_PROBS:
            draw_cell_probs(prior, state.margins, statistics, parameters, rng)
        if blocks & LOCATIONS:
            draw_locations(prior, statistics, parameters, state.work, rng)
            if prior.hierarchical:
                draw_common_means(prior, statistics, parameters, rng)
        if blocks & UNITS:
            column = _draw_units(state, with_likelihood and turn == sweeps - 1, rng)
            if column >= 0:
                rejections, culprit = rejections + 1, column
        if blocks & WIDE_ROWS:
            _draw_rows(state, np.int64(WIDE), with_likelihood, rng)
    return rejections, culprit


@in_place
def _draw_units(state: State, with_likelihood: bool, rng: Generator) -> int:
    """Draw and count every row. Returns the inestimable column if the classes were rejected.

    The restriction concerns the complete rows alone. Proposing their classes from the unrestricted
    conditional, and keeping them only if estimable, is an exact Metropolis-Hastings step.
    """
    patterns, parameters, units = state.patterns, state.parameters, state.units
    statistics, work = state.statistics, state.work
    set_projection(parameters, work.projection)
    for row in range(len(work.saved_classes)):
        work.saved_classes[row] = units.classes[row]
    if len(parameters.means) > 1 or with_likelihood:
        _draw_rows(state, np.int64(COMPLETE), with_likelihood, rng)
    restart_with_complete_rows(patterns, units, statistics, work)
    culprit = inestimable_column(statistics, work) if state.prior.restricted else -1
    if culprit >= 0:
        for row in range(len(work.saved_classes)):
            units.classes[row] = work.saved_classes[row]
        restart_with_complete_rows(patterns, units, statistics, work)
    for group in range(COMPLETE + 1, WIDE + 1):
        if patterns.group_chunks[group] < patterns.group_chunks[group + 1]:
            _draw_rows(state, group, with_likelihood, rng)
            add_group(patterns, units, statistics, work, group, np.int64(NO_CLASS))
    return culprit


@in_place
def _draw_rows(state: State, group: Int, with_likelihood: bool, rng: Generator) -> None:
    patterns, units, work = state.patterns, state.units, state.work
    parameters, rows = state.parameters, len(units.classes)
    start = patterns.run_rows[patterns.chunk_runs[patterns.group_chunks[WIDE]]]
    for scan in range(0 if group == WIDE else 1, 2):
        if scan == 0:
            propose_candidates(patterns, parameters.log_probs, units, work, start, rng)
        elif group == WIDE:
            list_candidates(patterns, units, work, start, rows, rng)
        draw_group(patterns, parameters, units, work, group, scan == 0, with_likelihood, rng)
