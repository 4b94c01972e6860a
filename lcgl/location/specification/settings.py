"""The options of a mixture, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from lcgl.errors import DataError, require_choice, require_count
from lcgl.location.specification.priors import PRIORS

MAX_CLASSES = 50
SPARSE_WEIGHT_PRIOR = 0.2


@dataclass(frozen=True)
class Settings:
    """The arguments of `LocationMixture`, which documents them."""

    shared_classes: int
    outside_classes: int
    prior: str
    use_treatment: bool
    use_outcome: bool
    cells: str
    means: str
    structural_zeros: Sequence[Mapping[str, Any]]
    weight_prior: float | Sequence[float] | None
    keep_shapes: bool

    def __post_init__(self) -> None:
        require_count("shared_classes", self.shared_classes)
        require_count("outside_classes", self.outside_classes, minimum=0)
        if self.shared_classes + self.outside_classes > MAX_CLASSES:
            raise DataError(
                f"A mixture has at most {MAX_CLASSES} classes; got "
                f"{self.shared_classes + self.outside_classes}. Lower shared_classes."
            )
        require_choice("prior", self.prior, PRIORS)
        for name in ("use_treatment", "use_outcome", "keep_shapes"):
            require_choice(name, getattr(self, name), (False, True))
        zeros = self.structural_zeros
        if not isinstance(zeros, list | tuple) or not all(isinstance(z, Mapping) for z in zeros):
            raise DataError(
                "structural_zeros is a list of impossible combinations, such as "
                f"[{{'sex': 'male', 'pregnant': 1}}]; got {zeros!r}."
            )
        shapes = self.weight_shapes
        if len(shapes) != 2 or not all(
            isinstance(a, Real) and 0.05 <= float(a) < 1e9 for a in shapes
        ):
            raise DataError(
                "weight_prior is a number of at least 0.05, or a pair of them for the shared and "
                f"the outside classes; got {self.weight_prior!r}."
            )

    @property
    def weight_shapes(self) -> tuple[Any, ...]:
        """The Dirichlet parameter of each shared class, and of each outside class."""
        if isinstance(self.weight_prior, list | tuple):
            return tuple(self.weight_prior)
        several = self.shared_classes + self.outside_classes > 2
        default = SPARSE_WEIGHT_PRIOR if several else 1.0
        return (default if self.weight_prior is None else self.weight_prior,) * 2
