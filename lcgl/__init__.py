"""Causal effects from observational studies whose covariates have missing values."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use: PyMC takes seconds to import, and `lcgl --help` needs none of it.
_HOMES = {
    "DataError": "lcgl.errors",
    "LcglWarning": "lcgl.errors",
    "load": "lcgl.storage.store",
    "read_table": "lcgl.data.files.reader",
    "nhefs": "lcgl.data.datasets",
    "Study": "lcgl.data.study",
    "LocationMixture": "lcgl.location.mixture",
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

__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"lcgl.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'lcgl' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
