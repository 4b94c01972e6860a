"""Balance on the squares and products of covariates, which equal means do not ensure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lcgl.numerics.compiled import Bools, Floats, Ints

_RAREST = 0.02  # a rarer level's products rest on too few units to be judged


@dataclass(frozen=True, eq=False)
class Products:
    """Term k is the product of columns `first[k]` and `second[k]`, each less its mean."""

    first: Ints
    second: Ints
    centres: Floats
    scales: Floats

    @classmethod
    def of(cls, features: Floats, weights: Floats) -> Self:
        """Leave out what the means settle: an indicator's square, and two levels of one column."""
        shares = weights / weights.sum()
        centres, lowest = shares @ features, features.min(axis=0)
        spans = np.ptp(features, axis=0)
        is_lowest = features == lowest
        is_binary = (is_lowest | (features == features.max(axis=0))).all(axis=0)
        rarity = np.minimum(is_lowest.mean(axis=0), 1 - is_lowest.mean(axis=0))
        usable = np.flatnonzero((spans > 0) & ~(is_binary & (rarity < _RAREST)))
        marked = ~is_lowest[:, usable] * np.float32(1)
        a, b = np.triu_indices(len(usable))
        first, second = usable[a], usable[b]
        settled = (
            is_binary[first] & is_binary[second] & ((a == b) | ((marked.T @ marked)[a, b] == 0))
        )
        return cls(first[~settled], second[~settled], centres, np.where(spans > 0, spans, 1.0))

    def names(self, features: Sequence[str]) -> list[str]:
        return [
            f"{features[a]}^2" if a == b else f"{features[a]}:{features[b]}"
            for a, b in zip(self.first, self.second, strict=True)
        ]

    def values(self, features: Floats, terms: Ints) -> Floats:
        centred = (features - self.centres) / self.scales
        return centred[:, self.first[terms]] * centred[:, self.second[terms]]

    def moments(self, features: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Each term's mean, its variance, and the variance of that mean.

        All come from cross-product matrices, so the terms themselves are never formed.
        """
        used = np.flatnonzero(weights)
        shares = weights[used] / weights.sum()
        centred = (features[used] - self.centres) / self.scales

        def sums(columns: Floats, by_unit: Floats) -> Floats:
            return (columns.T @ (columns * by_unit[:, None]))[self.first, self.second]

        means, squares, concentration = sums(centred, shares), centred**2, shares @ shares
        variances = (sums(squares, shares) - means**2) / np.maximum(1 - concentration, 1e-12)
        errors = sums(squares, shares**2) - 2 * means * sums(centred, shares**2)
        return means, np.maximum(variances, 0), np.maximum(errors + concentration * means**2, 0)

    def balance(
        self, features: Floats, treated: Bools, before: Floats, after: Floats, estimand: str
    ) -> Floats:
        """Return each term's differences before and after, its chance error after, and its SD.

        The first three are in SDs, which are taken as for the covariates. The chance error is
        that of a trial with these weights. It takes the larger arm's variance for both if that
        gives more, so that a term which is rare in a small arm raises no false alarm.
        """
        arms = (treated, ~treated)
        means, variances, errors = np.array(
            [self.moments(features, each * arm) for each in (before, after) for arm in arms]
        ).transpose(1, 0, 2)
        pooled = variances[:2].mean(axis=0)
        target = {"ATT": variances[0], "ATC": variances[1]}.get(estimand, pooled)
        spread = np.sqrt(np.where(target > 1e-12 * pooled, target, pooled))
        spread[spread < 1e-12] = 1.0
        inverse_sizes = sum(after[arm] @ after[arm] / after[arm].sum() ** 2 for arm in arms)
        chance = np.maximum(errors[2:].sum(axis=0), variances[2:].max(axis=0) * inverse_sizes)
        return np.array([*(means[::2] - means[1::2]) / spread, np.sqrt(chance) / spread, spread])
