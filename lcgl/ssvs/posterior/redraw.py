"""What is latent about rows, redrawn from stored parameters so that no trace need hold it."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.random import Generator
from scipy import special

from lcgl.numerics.compiled import Floats
from lcgl.ssvs.kernels.arrays import State
from lcgl.ssvs.kernels.sweep import DECODE, LATENT, run
from lcgl.ssvs.variables import Values, Variables

_FIRST_SWEEPS = 100


def follow(
    variables: Variables, values: Floats, draws: Iterable[Values], sweeps: int, rng: Generator
) -> Iterator[State]:
    """Yield one state, each time with the next draw's parameters and latents that suit them.

    Continuous gaps are drawn exactly in one sweep. Probit latents need several, but start from
    those of the previous draw, whose law is nearly the same.
    """
    state = variables.structure.state(values)
    iterative = variables.structure.nodes.bin_counts.any()
    for turn, draw in enumerate(draws):
        variables.write(state, draw)
        blocks, count = (LATENT, sweeps) if turn else (DECODE | LATENT, _FIRST_SWEEPS)
        run(state, blocks, count if iterative else 1, rng)
        yield state


def forecasts(
    variables: Variables, values: Floats, draws: Iterable[Values], repeats: int, rng: Generator
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """For each draw, the normal law of the standardised response, or of its probit latent.

    Yields the means (repeats x rows) over draws of the categorical latents, the standard
    deviations (rows), and the thresholds. The rows' own responses are never used.
    """
    hidden = np.column_stack([values[:, :-1], np.full(len(values), np.nan)])
    # The law of a complete row needs no sampling: its design is known.
    gappy = np.isnan(hidden[:, :-1]).any(axis=1)
    complete = variables.structure.state(hidden[~gappy]).rows.design
    if not (gappy.any() and variables.structure.nodes.bin_counts[:-1].any()):
        repeats = 1
    for state in follow(variables, hidden[gappy], draws, 2, rng):
        parameters, forecast = state.parameters, state.rows.forecast
        means, variances = np.empty((repeats, len(values))), np.zeros(len(values))
        means[:, ~gappy] = parameters.coefficients[-1] @ complete
        for repeat in range(repeats):
            if repeat:
                run(state, LATENT, 1, rng)
            means[repeat, gappy] = forecast[0]
        variances[gappy] = forecast[1]
        cuts = parameters.thresholds[-1, : state.nodes.bin_counts[-1] + 1]
        yield means, np.sqrt(variances + 1.0 / parameters.precisions[-1]), cuts


def predict(variables: Variables, values: Floats, draws: list[Values], rng: Generator) -> Floats:
    """The predictive mean (rows), or the probabilities of the levels (rows x levels)."""
    structure, total = variables.structure, np.zeros(())
    for means, sds, cuts in forecasts(variables, values, draws, 1, rng):
        if structure.response.categorical:
            total = total + np.diff(special.ndtr((cuts - means.T) / sds[:, None]))
        else:
            total = total + structure.centre[-1] + structure.scale[-1] * means[0]
    return total / len(draws)


def log_likelihood(
    variables: Variables, draws: Iterable[Values], repeats: int, rng: Generator
) -> Floats:
    """log p(y | the row's observed predictors, parameters): draws x rows with a response."""
    structure = variables.structure
    values = structure.values[~np.isnan(structure.values[:, -1])]
    response = (values[:, -1] - structure.centre[-1]) / structure.scale[-1]
    result = []
    for means, sds, cuts in forecasts(variables, values, draws, repeats, rng):
        if structure.response.categorical:
            codes = response.astype(np.intp)
            logs = _log_mass((cuts[codes] - means) / sds, (cuts[codes + 1] - means) / sds)
        else:
            spread = np.log(sds * structure.scale[-1] * np.sqrt(2.0 * np.pi))
            logs = -0.5 * ((response - means) / sds) ** 2 - spread
        result.append(np.logaddexp.reduce(logs, axis=0) - np.log(len(logs)))
    return np.array(result)


def _log_mass(low: Floats, high: Floats) -> Floats:
    """log(Phi(high) - Phi(low)), taken in the lower tail, where it is accurate."""
    flip = low + high > 0
    upper = special.log_ndtr(np.where(flip, -low, high))
    return upper + np.log1p(-np.exp(special.log_ndtr(np.where(flip, -high, low)) - upper))


def completed(variables: Variables, state: State, rng: Generator) -> Floats:
    """The structure's values with every gap filled, the response's included."""
    structure, parameters = variables.structure, state.parameters
    means = parameters.coefficients[-1] @ state.rows.design
    drawn = rng.normal(means, parameters.precisions[-1] ** -0.5)
    if structure.response.categorical:
        drawn = np.searchsorted(parameters.thresholds[-1, 1:], drawn)
    given = structure.values[:, -1]
    response = np.where(np.isnan(given), structure.centre[-1] + structure.scale[-1] * drawn, given)
    return np.column_stack([structure.completed(state.rows), response])
