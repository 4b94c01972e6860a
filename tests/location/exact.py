"""The full conditionals of models/location_mixture.md, written directly with SciPy."""

from itertools import product

import numpy as np
from scipy import special, stats

from lcgl.location.specification.design import locate


def weight_shapes(sampler, completion, arm):
    open_classes = sampler.structure.shared if arm else sampler.structure.classes
    in_arm = completion.classes[completion.levels[:, 0] == arm]
    return sampler.prior.shapes[:open_classes, arm] + np.bincount(in_arm, minlength=open_classes)


def cell_shapes(sampler, completion):
    """Prior plus counts, by class and entry."""
    shapes = sampler.prior.shapes.copy()
    for k, levels in zip(completion.classes, completion.levels, strict=True):
        for table in sampler.structure.cells.tables:
            variables = list(table.parents + table.children)
            cell = np.ravel_multi_index(levels[variables], table.parent_shape + table.shape)
            shapes[k, table.start + cell] += 1
    return shapes


def location_conditional(sampler, completion, centre, k):
    """Class k's inverse Wishart, and its means' centre and row covariance."""
    prior, rows = sampler.prior, completion.classes == k
    design, values = (
        sampler.structure.design.matrix(completion.levels[rows]),
        completion.values[rows],
    )
    weights = np.diag(prior.mean_weights)
    row_covariance = np.linalg.inv(design.T @ design + weights)
    means = row_covariance @ (design.T @ values + weights @ centre)
    residuals, moved = values - design @ means, means - centre
    scale = prior.scale + residuals.T @ residuals + moved.T @ weights @ moved
    degrees = rows.sum() - design.shape[1] if prior.restricted else prior.degrees + rows.sum()
    return stats.invwishart(degrees, scale), means, row_covariance


def common_conditional(sampler, parameters, j):
    prior = sampler.prior
    precisions = prior.mean_weights[j] * np.linalg.inv(parameters.roots @ parameters.roots.mT)
    covariance = np.linalg.inv(prior.centre_precision + precisions.sum(axis=0))
    pull = prior.centre_precision @ prior.centre[j]
    pull = pull + np.einsum("kab,kb->a", precisions, parameters.means[:, j])
    return stats.multivariate_normal(covariance @ pull, covariance)


class RowConditional:
    """One row's class and levels by enumeration, and its missing values given those."""

    def __init__(self, structure, parameters, row):
        data = structure.data
        self.values, self.gaps = data.values[row], np.isnan(data.values[row])
        choices = [
            range(count) if level < 0 else [level]
            for level, count in zip(data.levels[row], data.level_counts, strict=True)
        ]
        self.options = list(product(range(structure.classes), product(*choices)))
        log_weights, self.normals = [], []
        for k, levels in self.options:
            as_row = np.array([levels])
            mean = structure.design.matrix(as_row)[0] @ parameters.means[k]
            log_density, normal = self._split(mean, parameters.roots[k] @ parameters.roots[k].T)
            entries = locate(structure.cells.factors, as_row)[0]
            log_weights.append(parameters.log_probs[k, entries].sum() + log_density)
            self.normals.append(normal)
        self.log_likelihood = special.logsumexp(log_weights)
        self.log_probs = np.array(log_weights) - self.log_likelihood

    def _split(self, mean, covariance):
        seen, gaps = ~self.gaps, self.gaps
        observed, cross = covariance[np.ix_(seen, seen)], covariance[np.ix_(gaps, seen)]
        residual = self.values[seen] - mean[seen]
        slope = cross @ np.linalg.inv(observed)
        log_density = -0.5 * (
            np.linalg.slogdet(2 * np.pi * observed)[1]
            + residual @ np.linalg.solve(observed, residual)
        )
        spread = covariance[np.ix_(gaps, gaps)] - slope @ cross.T
        return log_density, (mean[gaps] + slope @ residual, spread)

    def logpdf(self, k, levels, values):
        option = self.options.index((k, tuple(levels)))
        if not self.gaps.any():
            return self.log_probs[option]
        normal = stats.multivariate_normal(*self.normals[option])
        return self.log_probs[option] + normal.logpdf(values[self.gaps])

    def whiten(self, options, values):
        """Missing values as standard normal variates, given the option that each draw chose."""
        means, spreads = (np.array(part)[options] for part in zip(*self.normals, strict=True))
        offsets = values[:, self.gaps] - means
        return np.linalg.solve(np.linalg.cholesky(spreads), offsets[..., None])[..., 0]
