"""Small mixtures built without a Study, so that a test can fix the prior and swap the data."""

from dataclasses import dataclass, replace

import numpy as np

from lcgl.location.sampler import MixtureSampler
from lcgl.location.specification.cells import CellModel, fill_levels
from lcgl.location.specification.design import mean_design
from lcgl.location.specification.observations import Completion, Observations
from lcgl.location.specification.priors import jeffreys_prior, proper_prior
from lcgl.location.specification.structure import Structure, dealt_classes


@dataclass(frozen=True)
class Toy:
    """Categorical variable 0 is the arm; `levels` gives the level counts of the others."""

    shared: int = 1
    outside: int = 1
    prior: str = "conjugate"
    levels: tuple = (2, 3)
    q: int = 2
    margins: tuple = ()
    zeros: tuple = ()
    anchors: tuple = ()
    terms: tuple | None = None
    saturated_means: bool = False
    rows: int = 12
    missing: float = 0.25

    def observations(self, rng):
        counts = (2, *self.levels)
        levels = np.column_stack([rng.integers(count, size=self.rows) for count in counts])
        levels[:, 0] = np.arange(self.rows) % 3 == 0
        for zero in self.zeros:
            hit = np.all([np.isin(levels[:, j], banned) for j, banned in zero.items()], axis=0)
            j = next(iter(zero))
            levels[hit, j] = (levels[hit, j] + 1) % counts[j]
        values = rng.normal(size=(self.rows, self.q)) + rng.normal(size=(self.rows, 1))
        hidden = rng.random((self.rows, len(counts) + self.q)) < self.missing
        hidden[1] = True  # a row with nothing observed but its arm
        hidden[:, 0] = False
        levels[hidden[:, : len(counts)]] = -1
        values[hidden[:, len(counts) :]] = np.nan
        return Observations(
            levels=levels.astype(np.int16),
            level_names=tuple(tuple(map(str, range(count))) for count in counts),
            categorical_names=tuple(f"v{j}" for j in range(len(counts))),
            values=values,
            continuous_names=tuple(f"w{a}" for a in range(self.q)),
            centre=np.arange(self.q) * 3.0 - 1.0,
            scale=np.arange(self.q) * 1.5 + 0.5,
            imputed_levels=levels < 0,
            imputed_values=np.isnan(values),
        )

    def sampler(self, seed=0):
        rng = np.random.default_rng(seed)
        data = self.observations(rng)
        main = [(j,) for j in sorted({*self.anchors, *range(1, len(self.levels) + 1)})]
        terms = main if self.terms is None else self.terms
        structure = Structure(
            data,
            mean_design(data, terms, self.zeros, saturated=self.saturated_means),
            CellModel(data, self.margins, self.zeros, self.anchors),
            self.shared,
            self.outside,
        )
        start = Completion(
            dealt_classes(structure),
            fill_levels(data, structure.cells, rng),
            np.where(np.isnan(data.values), rng.normal(size=data.values.shape), data.values),
        )
        return MixtureSampler(structure, self._prior(structure, rng), start)

    def _prior(self, structure, rng):
        if self.prior == "jeffreys":
            return jeffreys_prior(structure, (2.0, 1.0))
        _, t, q = structure.sizes
        prior = proper_prior(
            structure,
            (2.0, 1.0),
            rng.normal(size=(t, q)),
            0.5 + 0.7 * np.eye(q),
            hierarchical=self.prior == "hierarchical",
        )
        # Firmer than the defaults, so that moments exist and a Geweke chain mixes quickly.
        return prior._replace(
            mean_weights=np.linspace(1.0, 3.0, t),
            degrees=q + 8.0,
            scale=6.0 * (0.5 + 0.7 * np.eye(q)),
            shapes=np.where(prior.shapes > 0, prior.shapes + 0.5, 0.0),
        )

    def but(self, **changes):
        return replace(self, **changes)


TWO_CLASSES = Toy()
TOYS = {
    "two classes": TWO_CLASSES,
    "one class": Toy(outside=0),
    "several classes, treatment and binary outcome": Toy(
        shared=2, outside=2, prior="hierarchical", levels=(2, 3, 2), q=3, anchors=(0, 3)
    ),
    "saturated, with a structural zero": Toy(
        margins=((1, 2),), zeros=({1: (1,), 2: (2,)},), terms=((1, 2),), saturated_means=True
    ),
    "log-linear, with a structural zero": Toy(
        levels=(2, 3, 2),
        margins=((1, 2), (2, 3), (1, 3)),
        zeros=({1: (1,), 2: (2,)},),
        terms=((1, 3),),
    ),
    "rows too wide to enumerate": Toy(levels=(4, 3, 3), missing=0.5),
    "only continuous": Toy(levels=()),
    "only categorical": Toy(q=0, terms=()),
}
