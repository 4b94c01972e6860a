"""Simulation designs, and a seeded runner that measures methods on them."""

from lcgl.simulate.designs import (
    DESIGNS,
    clusters,
    cubic,
    curved,
    gaussian,
    hidden_income,
    linear,
    mixed,
    outliers,
    treated_by_x1,
    treated_by_x2,
    two_lines,
)
from lcgl.simulate.methods import Estimate, complete_cases, complete_data, recipe
from lcgl.simulate.planting import plant_gaps, planted
from lcgl.simulate.results import Simulation
from lcgl.simulate.runner import read, run
from lcgl.simulate.sample import Sample
from lcgl.simulate.selection import sparse_graph

__all__ = [
    "DESIGNS",
    "Estimate",
    "Sample",
    "Simulation",
    "clusters",
    "complete_cases",
    "complete_data",
    "cubic",
    "curved",
    "gaussian",
    "hidden_income",
    "linear",
    "mixed",
    "outliers",
    "plant_gaps",
    "planted",
    "read",
    "recipe",
    "run",
    "sparse_graph",
    "treated_by_x1",
    "treated_by_x2",
    "two_lines",
]
