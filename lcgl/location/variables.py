"""The model's variables by name, and their translation to and from a chain's arrays.

A variable has its natural value (a probability, a covariance), which is what a trace holds, and
the unconstrained value that PyMC's steps pass around.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lcgl.location.chains.chain import Chain
from lcgl.location.kernels.arrays import CONTROL_WEIGHT, TREATED_WEIGHT, Parameters
from lcgl.location.kernels.sweep import CELL_PROBS, CLASS_WEIGHTS, LOCATIONS, UNITS
from lcgl.location.specification.coordinates import CellCoordinates
from lcgl.location.specification.observations import Completion
from lcgl.location.specification.structure import Structure
from lcgl.mcmc.draws import Values
from lcgl.numerics.compiled import Floats, Ints

MISSING_LEVELS, MISSING_VALUES = "categorical_unobserved", "continuous_unobserved"
BLOCKS = {
    CLASS_WEIGHTS: ("control_weights", "treated_weights"),
    CELL_PROBS: ("cell_probs",),
    LOCATIONS: ("means", "covariance", "common_means"),
    UNITS: ("z", MISSING_LEVELS, MISSING_VALUES),
}


@dataclass(frozen=True)
class GapSummary:
    """Each incomplete covariate's mean imputation, or their share at its commonest level."""

    labels: list[str]
    positions: list[Ints]  # among the gaps
    levels: list[int] | None

    def of(self, gaps: Any, equal: Callable[..., Any], stack: Callable[..., Any]) -> Any:
        """Works on arrays and on tensors, given that library's `equal` and `stack`."""
        picked = [gaps[at] for at in self.positions]
        if self.levels is not None:
            picked = [equal(each, level) for each, level in zip(picked, self.levels, strict=True)]
        return stack(
            [each.sum() / len(at) for each, at in zip(picked, self.positions, strict=True)]
        )


class Variables:
    def __init__(self, structure: Structure, *, hierarchical: bool) -> None:
        self.structure = structure
        data, (classes, _, q) = structure.data, structure.sizes
        self._level_gaps = np.nonzero(data.levels < 0)
        self._value_gaps = np.nonzero(np.isnan(data.values))
        self._lower = np.tril_indices(q)
        self._diagonal = np.arange(1, q + 1).cumsum() - 1
        present = {
            "control_weights": classes > 1,
            "treated_weights": structure.shared > 1 and structure.treated.any(),
            "cell_probs": bool(structure.cells.tables),
            "means": q > 0,
            "covariance": q > 0,
            "common_means": hierarchical,
            "z": classes > 1,
            MISSING_LEVELS: len(self._level_gaps[0]) > 0,
            MISSING_VALUES: len(self._value_gaps[0]) > 0,
        }
        self.names = tuple(name for name, is_present in present.items() if is_present)
        self.parameter_names = self.in_blocks(CLASS_WEIGHTS | CELL_PROBS | LOCATIONS)

    def in_blocks(self, blocks: int) -> tuple[str, ...]:
        wanted = {name for block, names in BLOCKS.items() if block & blocks for name in names}
        return tuple(name for name in self.names if name in wanted)

    @cached_property
    def coordinates(self) -> CellCoordinates:
        return CellCoordinates(self.structure.cells)

    @cached_property
    def gap_summaries(self) -> dict[str, GapSummary]:
        data, summaries = self.structure.data, {}
        columns, positions = _by_column(self._value_gaps, data.imputed_values)
        if columns:
            labels = [data.continuous_names[a] for a in columns]
            summaries[MISSING_VALUES] = GapSummary(labels, positions, None)
        columns, positions = _by_column(self._level_gaps, data.imputed_levels)
        if columns:
            levels = [int(data.level_shares(j).argmax()) for j in columns]
            labels = [data.describe((j,), (each,)) for j, each in zip(columns, levels, strict=True)]
            summaries[MISSING_LEVELS] = GapSummary(labels, positions, levels)
        return summaries

    def coords(self) -> dict[str, Any]:
        structure, data = self.structure, self.structure.data
        shared = [f"shared {k + 1}" for k in range(structure.shared)]
        coords: dict[str, Any] = {
            "unit": np.arange(len(data.levels)),
            "latent_class": shared + [f"outside {k + 1}" for k in range(structure.outside)],
            "shared_class": shared,
            "cell": structure.cells.labels(data),
            "factor": data.categorical_names[1:],
            "term": structure.design.labels,
            "column": data.continuous_names,
            "other_column": data.continuous_names,
            "incomplete": [label for each in self.gap_summaries.values() for label in each.labels],
        }
        return {dim: labels for dim, labels in coords.items() if len(labels)}

    def in_user_units(self, means: Floats) -> Floats:
        scaled = means * self.structure.data.scale
        scaled[..., 0, :] += self.structure.data.centre
        return scaled

    def _standardised(self, means: Floats) -> Floats:
        centred = np.array(means)
        centred[..., 0, :] -= self.structure.data.centre
        return centred / self.structure.data.scale

    # From a chain to unconstrained values, and back.

    def read(self, chain: Chain, names: Iterable[str]) -> Values:
        completion = chain.completion() if set(names) & set(BLOCKS[UNITS]) else None
        return {name: self._read(name, chain.parameters, completion) for name in names}

    def _read(self, name: str, parameters: Parameters, completion: Any) -> np.ndarray:
        data = self.structure.data
        match name:
            case "control_weights" | "treated_weights":
                logs = parameters.log_probs[self._weights_at(name)]
                return logs[:-1] - logs.mean()
            case "cell_probs":
                possible = self.structure.cells.possible_entries
                return self.coordinates.coefficients(parameters.log_probs[:, possible])
            case "means" | "common_means":
                return self.in_user_units(getattr(parameters, name))
            case "covariance":
                return self._pack(parameters.roots * data.scale[:, None])
            case "z":
                return completion.classes
            case "categorical_unobserved":
                return completion.levels[self._level_gaps].astype(np.int64)
            case _:
                columns = self._value_gaps[1]
                filled = completion.values[self._value_gaps]
                return data.centre[columns] + data.scale[columns] * filled

    def write_parameters(self, chain: Chain, values: Values) -> None:
        log_probs, means, roots, _, common_means = chain.parameters
        log_probs[:, [CONTROL_WEIGHT, TREATED_WEIGHT]] = -np.inf
        log_probs[0, [CONTROL_WEIGHT, TREATED_WEIGHT]] = 0.0
        for name in self.parameter_names:
            match name:
                case "control_weights" | "treated_weights":
                    log_probs[self._weights_at(name)] = _log_simplex(values[name])
                case "cell_probs":
                    possible = self.structure.cells.possible_entries
                    log_probs[:, possible] = self.coordinates.log_probs(values[name])
                case "means":
                    means[:] = self._standardised(values[name])
                case "common_means":
                    common_means[:] = self._standardised(values[name])
                case "covariance":
                    roots[:] = self._unpack(values[name]) / self.structure.data.scale[:, None]
        chain.invert_roots()

    def write_natural(self, chain: Chain, natural: Values) -> None:
        values = {name: self.unconstrained(name, natural[name]) for name in self.parameter_names}
        self.write_parameters(chain, values)

    def completion(self, values: Values) -> Completion:
        data, columns = self.structure.data, self._value_gaps[1]
        levels, filled = data.levels.copy(), data.values.copy()
        if MISSING_LEVELS in values:
            levels[self._level_gaps] = values[MISSING_LEVELS].ravel()
        if MISSING_VALUES in values:
            gaps = values[MISSING_VALUES].ravel()
            filled[self._value_gaps] = (gaps - data.centre[columns]) / data.scale[columns]
        return Completion(values.get("z", np.zeros(len(levels), dtype=np.int64)), levels, filled)

    # From unconstrained values to natural ones, and back.

    def natural(self, name: str, value: np.ndarray) -> np.ndarray:
        match name:
            case "control_weights" | "treated_weights":
                return np.exp(_log_simplex(value))
            case "cell_probs":
                return np.exp(self.coordinates.log_probs(value))
            case "covariance":
                roots = self._unpack(value)
                return roots @ roots.mT
        return value

    def unconstrained(self, name: str, value: np.ndarray) -> np.ndarray:
        match name:
            case "control_weights" | "treated_weights":
                logs = np.log(value)
                return logs[:-1] - logs.mean()
            case "cell_probs":
                return self.coordinates.coefficients(np.log(value))
            case "covariance":
                return self._pack(np.linalg.cholesky(value))
        return value

    def recorded(self, values: Values) -> Values:
        """What a fit keeps of a draw: the parameters, and label-free summaries of the rest."""
        kept = {name: self.natural(name, values[name]) for name in self.parameter_names}
        if self.structure.outside:
            kept["treated_like_share"] = self.likeness(kept) @ kept["control_weights"]
        summaries = [
            summary.of(values[name].ravel(), np.equal, np.array)
            for name, summary in self.gap_summaries.items()
        ]
        if summaries:
            kept["imputed_means"] = np.concatenate(summaries)
        return kept

    def likeness(self, natural: Values) -> Floats:
        """The share of each class's controls that the treated units' distribution accounts for.

        In the paper's model it is 1 for the shared class and 0 for the other. With more classes
        it does not reward a shared class that holds no treated unit.
        """
        shared = self.structure.shared
        treated = np.zeros(self.structure.classes)
        treated[:shared] = natural.get("treated_weights", 1.0 / shared)
        return np.minimum(1.0, treated / natural.get("control_weights", 1.0))

    def _weights_at(self, name: str) -> tuple[slice, int]:
        if name == "control_weights":
            return slice(None), CONTROL_WEIGHT
        return slice(self.structure.shared), TREATED_WEIGHT

    def _pack(self, roots: Floats) -> Floats:
        packed = np.ascontiguousarray(roots[:, *self._lower])
        packed[:, self._diagonal] = np.log(packed[:, self._diagonal])
        return packed

    def _unpack(self, packed: Floats) -> Floats:
        classes, _, q = self.structure.sizes
        roots, diagonal = np.zeros((classes, q, q)), np.arange(q)
        roots[:, *self._lower] = packed
        roots[:, diagonal, diagonal] = np.exp(packed[:, self._diagonal])
        return roots


def _log_simplex(value: Floats) -> Floats:
    logs = np.append(value, -value.sum())
    return logs - np.logaddexp.reduce(logs)


def _by_column(gaps: tuple[Ints, ...], wanted: np.ndarray) -> tuple[list[int], list[Ints]]:
    """The columns with wanted gaps, and where each one's lie among all the gaps."""
    columns = np.flatnonzero(wanted.any(axis=0)).tolist()
    return columns, [np.flatnonzero((gaps[1] == column) & wanted[gaps]) for column in columns]
