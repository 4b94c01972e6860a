"""The model's named variables, in the user's units, and their places in the kernels' arrays."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import linalg, special

from lcgl.data.columns import Column
from lcgl.mcmc.draws import Values
from lcgl.numerics.compiled import Floats, Ints
from lcgl.ssvs.kernels import sweep
from lcgl.ssvs.kernels.arrays import CONSTANT, State
from lcgl.ssvs.specification.structure import Structure, width

PREDICTOR_MODEL = (
    "edge_included",
    "edge_coefficients",
    "predictor_intercepts",
    "predictor_variances",
    "predictor_thresholds",
)


@dataclass(frozen=True, eq=False)
class Slabs:
    """Coefficients that enter in groups. In the user's units they are `units` times standard."""

    groups: Ints  # of each coefficient, ascending
    units: Floats  # a matrix that is block-diagonal by group, or its diagonal
    scale: float

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.groups)

    @cached_property
    def _inverse(self) -> Floats:
        return 1.0 / self.units if self.units.ndim == 1 else np.linalg.inv(self.units)

    @cached_property
    def log_units(self) -> Floats:
        """The log determinant of each group's block."""
        if self.units.ndim == 1:
            return np.bincount(self.groups, np.log(self.units))
        members = (self.groups == group for group in range(len(self.sizes)))
        return np.array([np.linalg.slogdet(self.units[np.ix_(m, m)])[1] for m in members])

    def to_user(self, standard: Floats) -> Floats:
        return standard * self.units if self.units.ndim == 1 else standard @ self.units.T

    def to_standard(self, user: Any) -> Any:
        return user * self._inverse if self.units.ndim == 1 else user @ self._inverse.T

    def draw(self, rng: Generator) -> Floats:
        """Every group from its multivariate Cauchy slab."""
        spread = self.scale / np.abs(rng.standard_normal(len(self.sizes)))
        return self.to_user(rng.standard_normal(len(self.groups)) * spread[self.groups])


def term_names(column: Column) -> list[str]:
    if column.kind in ("continuous", "ordinal") or column.levels == (0, 1):
        return [column.name]
    return [f"{column.name}[{level}]" for level in column.levels[1:]]


def _threshold_names(column: Column) -> list[str]:
    if column.kind == "nominal":
        return [str(level) for level in column.levels[1:]]
    return [f"{low}|{high}" for low, high in zip(column.levels, column.levels[1:], strict=False)]


class Variables:
    """Reads the variables from a state, and writes them into one."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        nodes = structure.nodes
        position = structure.by_node[nodes.node_of - 1]  # of each column; the constant has none
        self.column_centre, self.column_scale = (
            structure.centre[position],
            structure.scale[position],
        )
        predictor_columns = np.arange(1, len(position) - 1)
        self.continuous = predictor_columns[nodes.bin_counts[1:-1] == 0]

        widths = [width(column) for column in structure.predictors]
        firsts = nodes.starts[structure.node[:-1]]
        self.term_columns = np.concatenate(list(map(np.arange, firsts, firsts + widths)))
        self.term_means = np.concatenate(structure.term_means)
        contrasts = linalg.block_diag(*map(structure.contrasts, range(len(widths))))
        self.terms = Slabs(
            np.repeat(np.arange(len(widths)), widths),
            structure.scale[-1] * contrasts,
            structure.prior.slab_scale,
        )

        children, parents = (1 + each for each in np.tril_indices(len(widths), -1))
        self.edge_nodes = (children, parents)
        edge_of = np.full((len(nodes.starts),) * 2, -1)
        edge_of[children, parents] = np.arange(len(children))
        groups = edge_of[np.ix_(nodes.node_of, nodes.node_of)]
        child, parent = np.nonzero(groups >= 0)
        by_edge = np.argsort(groups[child, parent], kind="stable")
        self.edge_columns = child, parent = (child[by_edge], parent[by_edge])
        self.edges = Slabs(
            groups[child, parent],
            self.column_scale[child] / self.column_scale[parent],
            structure.prior.slab_scale,
        )

        is_cut = np.arange(nodes.coding.shape[1]) < nodes.bin_counts[1:-1, None] - 1
        self.cut_places = tuple(1 + each for each in np.nonzero(is_cut))
        unseen = np.isnan(structure.values)[:, position] | (nodes.bin_counts > 0)
        unseen[:, [CONSTANT, -1]] = False
        self.latent_cells = np.flatnonzero(unseen.T)  # in `Rows.latent`

    @cached_property
    def blocks(self) -> dict[str, int]:
        """The model's free variables, each with the block that draws it."""
        structure, kind = self.structure, self.structure.response.kind
        has_edges = len(structure.predictors) > 1
        candidates = {
            "inclusion_rate": (structure.prior.rate_in > 0, sweep.INCLUSION_RATE),
            "included": (True, sweep.SELECTION),
            "coefficients": (True, sweep.SELECTION),
            "centred_intercept": (
                kind != "ordinal",
                sweep.THRESHOLDS if kind == "binary" else sweep.SELECTION,
            ),
            "residual_variance": (kind == "continuous", sweep.VARIANCE),
            "centred_thresholds": (kind == "ordinal", sweep.THRESHOLDS),
            "edge_included": (has_edges and structure.edge_inclusion < 1, sweep.GRAPH),
            "edge_coefficients": (has_edges, sweep.GRAPH),
            "predictor_intercepts": (len(self.continuous), sweep.GRAPH),
            "predictor_variances": (len(self.continuous), sweep.PREDICTOR_VARIANCES),
            "predictor_thresholds": (len(self.cut_places[0]), sweep.PREDICTOR_THRESHOLDS),
            "latent": (len(self.latent_cells), sweep.LATENT),
        }
        return {name: block for name, (present, block) in candidates.items() if present}

    def in_blocks(self, blocks: int) -> tuple[str, ...]:
        return tuple(name for name, block in self.blocks.items() if block & blocks)

    def coords(self) -> dict[str, list[str]]:
        structure = self.structure
        in_sequence = [structure.columns[position] for position in structure.sequence]
        by_node = ["", *(column.name for column in in_sequence)]
        by_column = [""]
        for column in in_sequence:
            by_column += term_names(column) if column.kind == "nominal" else [column.name]
        coords = {
            "predictor": [column.name for column in structure.predictors],
            "term": [name for column in structure.predictors for name in term_names(column)],
            "edge": [
                f"{by_node[j]} -> {by_node[i]}" for i, j in zip(*self.edge_nodes, strict=True)
            ],
            "edge_term": [
                f"{by_column[j]} -> {by_column[i]}" for i, j in zip(*self.edge_columns, strict=True)
            ],
            "continuous_predictor": [by_column[column] for column in self.continuous],
            "predictor_threshold": [
                f"{column.name}[{name}]"
                for column in in_sequence
                for name in _threshold_names(column)
            ],
            "threshold": _threshold_names(structure.response),
        }
        return {dim: labels for dim, labels in coords.items() if labels}

    def read(self, state: State, names: Iterable[str]) -> Values:
        return {name: np.array(self._read(state, name)) for name in names}

    def _read(self, state: State, name: str) -> Any:
        parameters, centre, scale = state.parameters, self.column_centre, self.column_scale
        own = self.continuous
        match name:
            case "inclusion_rate":
                return parameters.inclusion_rate[0]
            case "included":
                return parameters.included[-1, self.structure.node[:-1]].astype(np.int64)
            case "coefficients":
                return self.terms.to_user(parameters.coefficients[-1, self.term_columns])
            case "centred_intercept" if self.structure.response.categorical:
                return -parameters.thresholds[-1, 1]
            case "centred_intercept":
                return centre[-1] + scale[-1] * parameters.coefficients[-1, CONSTANT]
            case "residual_variance":
                return scale[-1] ** 2 / parameters.precisions[-1]
            case "centred_thresholds":
                return parameters.thresholds[-1, 1 : state.nodes.bin_counts[-1]]
            case "edge_included":
                return parameters.included[self.edge_nodes].astype(np.int64)
            case "edge_coefficients":
                return self.edges.to_user(parameters.coefficients[self.edge_columns])
            case "predictor_intercepts":
                return centre[own] + scale[own] * parameters.coefficients[own, CONSTANT]
            case "predictor_variances":
                return scale[own] ** 2 / parameters.precisions[own]
            case "predictor_thresholds":
                return parameters.thresholds[self.cut_places]
            case _:
                return state.rows.latent.take(self.latent_cells)

    def write(self, state: State, values: Mapping[str, np.ndarray]) -> None:
        """Set whichever free variables `values` holds."""
        for name in self.blocks:
            if name in values:
                self._write(state, name, values[name])

    def _write(self, state: State, name: str, value: np.ndarray) -> None:
        parameters, centre, scale = state.parameters, self.column_centre, self.column_scale
        own = self.continuous
        match name:
            case "inclusion_rate":
                parameters.inclusion_rate[0] = value
                log_odds = parameters.log_odds[-1]
                log_odds[np.isfinite(log_odds)] = special.logit(value)
            case "included":
                parameters.included[-1, self.structure.node[:-1]] = value
            case "coefficients":
                parameters.coefficients[-1, self.term_columns] = self.terms.to_standard(value)
            case "centred_intercept" if self.structure.response.categorical:
                parameters.thresholds[-1, 1] = -value
            case "centred_intercept":
                parameters.coefficients[-1, CONSTANT] = (value - centre[-1]) / scale[-1]
            case "residual_variance":
                parameters.precisions[-1] = scale[-1] ** 2 / value
            case "centred_thresholds":
                parameters.thresholds[-1, 1 : state.nodes.bin_counts[-1]] = value
            case "edge_included":
                parameters.included[self.edge_nodes] = value
            case "edge_coefficients":
                parameters.coefficients[self.edge_columns] = self.edges.to_standard(value)
            case "predictor_intercepts":
                parameters.coefficients[own, CONSTANT] = (value - centre[own]) / scale[own]
            case "predictor_variances":
                parameters.precisions[own] = scale[own] ** 2 / value
            case "predictor_thresholds":
                parameters.thresholds[self.cut_places] = value
            case _:
                state.rows.latent.put(self.latent_cells, value)

    def derived(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The deterministic variables, from arrays or tensors."""
        at_means = values["coefficients"] @ self.term_means
        size = {"model_size": values["included"].sum()}
        if "centred_thresholds" in values:
            return {"thresholds": values["centred_thresholds"] + at_means} | size
        return {"intercept": values["centred_intercept"] - at_means} | size

    def from_point(self, point: Mapping[str, np.ndarray]) -> Values:
        """Undo PyMC's transforms. `point` is keyed by the variables' own names."""
        values = dict(point)
        for name, value in point.items():
            if name.endswith(("variance", "variances")):
                values[name] = np.exp(value)
            elif name == "inclusion_rate":
                values[name] = special.expit(value)
            elif name == "centred_thresholds":
                values[name] = np.cumsum(np.append(value[0], np.exp(value[1:])))
            elif name in self._selected:
                slabs, indicators = self._selected[name]
                values[name] = np.where(point[indicators][slabs.groups], value, 0.0)
        return values

    def to_point(self, values: Values, rng: Generator) -> Values:
        """Apply PyMC's transforms, and draw the slabs of excluded terms from their prior."""
        point = dict(values)
        for name, value in values.items():
            if name.endswith(("variance", "variances")):
                point[name] = np.asarray(np.log(value))
            elif name == "inclusion_rate":
                point[name] = np.asarray(special.logit(value))
            elif name == "centred_thresholds":
                point[name] = np.append(value[0], np.log(np.diff(value)))
            elif name in self._selected:
                slabs, indicators = self._selected[name]
                point[name] = np.where(values[indicators][slabs.groups], value, slabs.draw(rng))
        return point

    @cached_property
    def _selected(self) -> dict[str, tuple[Slabs, str]]:
        every = {
            "coefficients": (self.terms, "included"),
            "edge_coefficients": (self.edges, "edge_included"),
        }
        return {name: pair for name, pair in every.items() if pair[1] in self.blocks}
