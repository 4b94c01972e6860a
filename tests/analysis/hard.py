"""What the tests of hard designs share."""

import numpy as np

import lcgl
from lcgl import Matching, Subclassification, Weighting

EVERY_ADJUSTMENT = [
    Matching(),
    Matching(ratio=2, order="smallest"),
    Matching(replace=True),
    Matching(ratio=3, replace=True, mahalanobis=True),
    Matching(caliper=0.2, exact=["x3"]),
    Matching(mahalanobis=["x1", "x2"]),
    Matching(method="optimal"),
    Matching(method="optimal", mahalanobis=True),
    Matching(method="full"),
    Matching(method="full", estimand="ATE"),
    Subclassification(subclasses=3),
    Weighting(),
    Weighting(estimand="ATO"),
    Weighting(estimand="ATE", method="entropy"),
]


def analyze(drawn, *, seed=0, adjust=None, missing_outcomes=None, **model):
    """`model` overrides the design's own options of the outcome model."""
    return lcgl.analyze(
        drawn.study(),
        adjust=adjust,
        outcome_model=lcgl.OutcomeModel(**drawn.options | model),
        missing_outcomes=missing_outcomes,
        random_seed=seed,
    )


def effects(design, replicates, **options):
    """Each replicate's effect, and the truth."""
    rng = np.random.default_rng(0)
    tables = [design(rng) for _ in range(replicates)]
    found = [analyze(each, seed=rng, **options).effect for each in tables]
    return found, tables[0].truths[found[0].estimand]
