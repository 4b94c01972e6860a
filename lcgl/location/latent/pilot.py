"""Short one-class runs, which choose the margins and the outcome's terms, and start the chains.

Their seed is fixed: the model must be a function of the data alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.assignment import Assignment
from lcgl.location.latent.chain import (
    EVERY_BLOCK,
    TERMS,
    UNITS,
    Chain,
    neutral_parameters,
    partitioned,
)
from lcgl.location.latent.columns import Source
from lcgl.location.latent.margins import Margin
from lcgl.location.latent.priors import default_prior
from lcgl.location.latent.search import find_terms
from lcgl.location.latent.table import Layout, Table
from lcgl.location.latent.terms import Basis
from lcgl.location.latent.variables import Variable
from lcgl.numerics.compiled import Floats, Ints

_SWEEPS = 25
_SHIFT, _SWEEPS_AFTER_SHIFT = 1.0, 15  # in standard deviations of the column
_ROWS_SEARCHED = 6000
_MOST_MISSING_IN_A_TERM = 0.6  # beyond this the search would see little but its own imputations
# A term's coefficient is slow to come back once it has strayed, if the outcome has little noise.
_BUT_THE_TERMS = EVERY_BLOCK & ~TERMS
_SEARCHES, _REFITS, _ASSIGNMENTS, _CLASSES = 2, 5, 2, 10
_COST_OF_A_KNOT = 2.0  # in log likelihood


def table_of(
    layout: Layout,
    values: Floats,
    arms: Ints,
    clusters: Ints | None,
    references: Sequence[int] | None = None,
) -> Table:
    """By default a factor's commonest level is its reference."""
    modelled = layout.modelled(values, np.random.default_rng(0))
    if references is None:
        references = [int(np.bincount(modelled[:, j].astype(int)).argmax()) for j in layout.factors]
    count = 0 if clusters is None else int(clusters.max()) + 1
    return Table(layout, modelled, arms, references, clusters, count)


def one_class_chain(table: Table, rng: Generator) -> Chain:
    """Run from noise: gaps filled with one value would look like a class."""
    prior, classes = default_prior(table), np.zeros(table.n, int)
    chain = Chain(table, prior, neutral_parameters(table, prior), classes, table.plain_latent())
    chain.compile_ahead(with_terms=table.layout.variables[-1].role == "outcome")
    chain.run(rng, 1, UNITS)
    for _ in range(_REFITS):
        chain = _with_terms(chain, table) if len(table.layout.basis) else chain
        chain.run(rng, _SWEEPS // _REFITS)
    return chain


def far_apart(chain: Chain) -> list[Chain]:
    """Two chains whose imputations began far too low and far too high.

    They have had a few sweeps in one class, or the moved rows would become a class of their own
    that no observed value ever corrects. What is slow to settle is still far apart.
    """
    table, rng, sides = chain.table, np.random.default_rng(0), []
    is_gap = table.gaps[:, table.layout.terms.variable_of]
    for shift in (-_SHIFT, _SHIFT):
        latent = chain.units.latent + shift * is_gap
        sides.append(Chain(table, chain.prior, chain.parameters, chain.units.classes, latent))
        sides[-1].run(rng, _SWEEPS_AFTER_SHIFT, _BUT_THE_TERMS)
    return sides


def choose_layout(
    sources: Sequence[Source],
    values: Floats,
    arms: Ints,
    clusters: Ints | None,
    *,
    keep_shapes: bool,
) -> Chain:
    """Returns a one-class chain on the chosen layout. `values` are some or all of the sources'."""
    rng = np.random.default_rng(0)

    def run(variables: Sequence[Variable]) -> Chain:
        layout = Layout(tuple(variables), Basis.of())
        return one_class_chain(table_of(layout, values, arms, clusters), rng)

    shaped = _variables(sources, keep_shapes=keep_shapes)
    chain = run(shaped)
    if keep_shapes and (open_to_choice := [j for j, v in enumerate(shaped) if v.is_continuous]):
        linear = list(shaped)
        for j in open_to_choice:
            plain = Variable.number(*sources[j][:3], keep_shape=False)
            linear[j] = replace(shaped[j], margins=plain.margins)
        other = run(linear)
        better = [j for j in open_to_choice if _fit_of(other, j) >= _fit_of(chain, j)]
        if better == open_to_choice:
            chain = other
        elif better:
            chain = run([(linear if j in better else shaped)[j] for j in range(len(shaped))])
    if sources[-1].role != "outcome":
        return chain
    # One class would impute a curved covariate badly, and the outcome would seem to make up for it.
    prior = default_prior(chain.table, _CLASSES)
    mixed = partitioned(chain, prior, rng)
    mixed.run(rng, _SWEEPS)
    for search in range(_SEARCHES):
        basis = _search(mixed)
        if not len(basis) and not search:
            return chain
        if not search and _is_better_straight(mixed, basis):
            chain, mixed = _straightened(chain), _straightened(mixed)
            basis = _search(mixed)
        table = chain.table.with_layout(replace(chain.table.layout, basis=basis))
        for _ in range(_REFITS):
            mixed = _with_terms(mixed, table)
            mixed.compile_ahead(with_terms=True)
            mixed.run(rng, _SWEEPS // _REFITS)
    mixed = _with_assignment(mixed, rng)
    found = {x: getattr(mixed.parameters, x) for x in ("term_coefficients", "common_variances")}
    parameters = chain.parameters._replace(**found)
    chain = Chain(mixed.table, chain.prior, parameters, chain.units.classes, mixed.units.latent)
    chain.run(rng, _SWEEPS // _REFITS, _BUT_THE_TERMS)
    return chain


def _with_assignment(chain: Chain, rng: Generator) -> Chain:
    """Fitted more than once, since imputations that were made without it hide a part of it."""
    for _ in range(_ASSIGNMENTS):
        if (assignment := _assignment(chain)) is None:
            break
        table = chain.table.with_layout(replace(chain.table.layout, assignment=assignment))
        chain = Chain(table, chain.prior, chain.parameters, *chain.units[:2])
        chain.run(rng, _SWEEPS // _REFITS)
    return chain


def _assignment(chain: Chain) -> Assignment | None:
    table, layout = chain.table, chain.table.layout
    arm = [j for j in layout.factors if j not in layout.categories]
    if not arm or not len(table.cells.linked):
        return None
    coefficients = chain.parameters.term_coefficients.copy()
    coefficients[layout.basis.readers(arm[0])] = 0.0
    is_gap = table.gaps[:, layout.terms.variable_of]
    linear = table.arm_regressors(np.where(is_gap, chain.units.latent, table.plain_latent()))
    basis, classes = chain.units.basis[:, : len(coefficients)], chain.units.classes
    return Assignment.fitted(
        table.arms, linear, classes, basis, coefficients, layout.covariate_width
    )


def _straightened(chain: Chain) -> Chain:
    """The same chain, with a linear margin for the outcome."""
    table, latent = chain.table, chain.units.latent.copy()
    *others, outcome = table.layout.variables
    margin = Margin.linear(table.modelled[~table.gaps[:, -1], -1])
    layout = replace(table.layout, variables=(*others, replace(outcome, margins=(margin,))))
    latent[:, -1] = margin.intervals(table.completed(latent)[:, -1])[0]
    straight = table.with_layout(layout)
    return Chain(straight, chain.prior, chain.parameters, chain.units.classes, latent)


def _is_better_straight(chain: Chain, basis: Basis) -> bool:
    """Without its terms an outcome looks skewed, even if they add on its own scale."""
    outcome = chain.table.layout.variables[-1]
    if not outcome.is_continuous or not len(outcome.margins[0].cuts):
        return False

    def fit_of(chain: Chain, basis: Basis) -> float:
        table, rows = chain.table, _rows_with_outcome(chain.table)
        (y, linear), margin = _regressors(chain, rows), table.layout.variables[-1].margins[0]
        design = np.c_[basis.at(table.completed(chain.units.latent)[rows]), linear]
        errors = y - design @ np.linalg.lstsq(design, y)[0]
        cost = _COST_OF_A_KNOT * (len(margin.cuts) + 2 * len(basis))
        return -(np.log(errors.std()) + margin.log_slopes(table.modelled[rows, -1])).sum() - cost

    straight = _straightened(chain)
    return fit_of(straight, _search(straight)) > fit_of(chain, basis)


def _with_terms(chain: Chain, table: Table) -> Chain:
    """Start the coefficients near their mode, which alternating draws would be slow to reach."""
    rows = _rows_with_outcome(table)
    outcome, linear = _regressors(chain, rows)
    design = np.c_[table.layout.basis.at(table.completed(chain.units.latent)[rows]), linear]
    fitted = np.linalg.solve(design.T @ design + 1e-6 * np.eye(design.shape[1]), design.T @ outcome)
    parameters = chain.parameters._replace(term_coefficients=fitted[: len(table.layout.basis)])
    return Chain(table, chain.prior, parameters, *chain.units[:2])


def _variables(sources: Sequence[Source], *, keep_shapes: bool) -> list[Variable]:
    """A category is latent if it has gaps or is the outcome. Some column must be."""
    is_number = [not (s.column.categorical or s.column.bins) for s in sources]
    is_latent = [s.role == "outcome" or bool(np.isnan(s.values).any()) for s in sources]
    is_latent[0] |= not any(is_latent + is_number)
    return [
        Variable.number(*source[:3], keep_shape=keep_shapes)
        if number
        else Variable.category(*source[:3], latent=latent)
        for source, number, latent in zip(sources, is_number, is_latent, strict=True)
    ]


def _fit_of(chain: Chain, j: int) -> float:
    """The penalised log likelihood of a number's observed values, given the rest of each row."""
    table = chain.table
    seen, column = ~table.gaps[:, j], table.layout.starts[j]
    if not seen.any():  # in a subsample
        return 0.0
    margin, precision = table.layout.variables[j].margins[0], chain.derived.precisions[0, column]
    errors = (chain.units.residuals @ precision)[seen] / precision[column]
    jacobian = margin.log_slopes(table.modelled[seen, j]).sum()
    return (
        -seen.sum() * np.log(errors.std() + 1e-300) - jacobian - _COST_OF_A_KNOT * len(margin.cuts)
    )


def _regressors(chain: Chain, rows: Ints) -> tuple[Floats, Floats]:
    """The outcome's latent values less its cluster's effect, and what they are linear in."""
    table, latent = chain.table, chain.units.latent[rows]
    design, fixed = table.design[rows], table.effect_starts[len(table.layout.factors)]
    latent = latent - design[:, fixed:] @ chain.parameters.common_means[fixed:]
    others = [np.ones(len(rows)), latent[:, :-1], design[:, :fixed].toarray()]
    return latent[:, -1], np.column_stack(others)


def _rows_with_outcome(table: Table) -> Ints:
    rows = np.flatnonzero(~table.gaps[:, -1])
    return np.sort(np.random.default_rng(0).permutation(rows)[:_ROWS_SEARCHED])


def _search(chain: Chain) -> Basis:
    table, variables = chain.table, chain.table.layout.variables
    rows = _rows_with_outcome(table)
    values = table.completed(chain.units.latent)[rows]
    is_seen = table.gaps.mean(axis=0) < _MOST_MISSING_IN_A_TERM
    usable = [j for j, each in enumerate(variables) if each.role != "outcome" and is_seen[j]]
    is_ordered = [
        v.shape is not None or v.column.kind in ("ordinal", "continuous") for v in variables
    ]
    products = find_terms(
        *_regressors(chain, rows),
        values,
        numbers=[j for j in usable if is_ordered[j]],
        categories=[j for j in usable if not is_ordered[j]],
        incomplete=table.gap_rows,
        treatment=next((j for j in usable if variables[j].role == "treatment"), None),
    )
    return Basis.of(products, values)
