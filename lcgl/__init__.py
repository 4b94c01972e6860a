"""Causal effects from observational studies whose covariates have missing values."""

from importlib import import_module
from typing import TYPE_CHECKING

from lcgl.version import __version__ as __version__

# Names load on first use: PyMC takes seconds to import, and `lcgl --help` needs none of it.
_HOMES = {
    "DataError": "lcgl.errors",
    "LcglWarning": "lcgl.errors",
    "load": "lcgl.loading",
    "read_table": "lcgl.data.files.reader",
    "nhefs": "lcgl.data.datasets",
    "Study": "lcgl.data.study",
    "LocationMixture": "lcgl.location.mixture",
    "Imputer": "lcgl.analysis.imputer",
    "TwoLevelSSVS": "lcgl.ssvs.selection",
    "MNARSensitivity": "lcgl.analysis.sensitivity.mnar",
    "mnar_bounds": "lcgl.sensitivity.bounds",
    "analyze": "lcgl.analysis.analyze",
    "compare": "lcgl.analysis.compare",
    "Blend": "lcgl.analysis.plan",
    "match": "lcgl.causal.supplied_scores",
    "Matching": "lcgl.causal.options",
    "Subclassification": "lcgl.causal.options",
    "Weighting": "lcgl.causal.options",
    "OutcomeModel": "lcgl.causal.options",
}
_MODULES = ("plots", "simulate")

__all__ = [
    "Blend",
    "DataError",
    "Imputer",
    "LcglWarning",
    "LocationMixture",
    "MNARSensitivity",
    "Matching",
    "OutcomeModel",
    "Study",
    "Subclassification",
    "TwoLevelSSVS",
    "Weighting",
    "analyze",
    "compare",
    "load",
    "match",
    "mnar_bounds",
    "nhefs",
    "plots",
    "read_table",
    "simulate",
]

if TYPE_CHECKING:  # what an editor and mypy see
    from lcgl import plots, simulate
    from lcgl.analysis.analyze import analyze
    from lcgl.analysis.compare import compare
    from lcgl.analysis.imputer import Imputer
    from lcgl.analysis.plan import Blend
    from lcgl.analysis.sensitivity.mnar import MNARSensitivity
    from lcgl.causal.options import Matching, OutcomeModel, Subclassification, Weighting
    from lcgl.causal.supplied_scores import match
    from lcgl.data.datasets import nhefs
    from lcgl.data.files.reader import read_table
    from lcgl.data.study import Study
    from lcgl.errors import DataError, LcglWarning
    from lcgl.loading import load
    from lcgl.location.mixture import LocationMixture
    from lcgl.sensitivity.bounds import mnar_bounds
    from lcgl.ssvs.selection import TwoLevelSSVS
else:

    def __getattr__(name):
        if name not in _MODULES and name not in _HOMES:
            raise AttributeError(f"module 'lcgl' has no attribute {name!r}")
        with import_module("lcgl.numerics.garbage").rare_collections():
            if name in _MODULES:
                return import_module(f"lcgl.{name}")
            return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
