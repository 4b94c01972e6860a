"""The latent class general location model, as users meet it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pymc as pm

from lcgl.data.study import Study
from lcgl.display.views import Block, Displayable, View
from lcgl.errors import DataError, require_count, warn
from lcgl.location.chains.starts import Pilot, one_class_pilot
from lcgl.location.kernels.arrays import Prior
from lcgl.location.sampler import Sampler
from lcgl.location.specification.estimability import MAX_REJECTION_RATE, obstacle_to_jeffreys
from lcgl.location.specification.priors import jeffreys_prior, proper_prior
from lcgl.location.specification.representation import Representation
from lcgl.location.specification.settings import Settings
from lcgl.location.specification.shapes import Shape
from lcgl.location.specification.specify import specify
from lcgl.mcmc.gibbs import GibbsStep
from lcgl.mcmc.sampling import Schedule, Seed
from lcgl.storage.store import Savable

if TYPE_CHECKING:
    from lcgl.location.fit import MixtureFit

_DRAWS, _TUNE = 100, 30
_THIN_FOR_TWO_CLASSES, _THIN_FOR_MORE = 5, 10


class LocationMixture(Displayable, Savable):
    """A mixture of general location models, which imputes a study's covariates.

    Within a latent class, the categorical covariates follow a log-linear model, and the continuous
    ones are multivariate normal given those. The defaults are the model of Mitra and Reiter (2011);
    `recommended` gives the one that `analyze` uses.

    Parameters
    ----------
    study : Study
    shared_classes : int
        Classes that treated units and controls may both belong to.
    outside_classes : int
        Classes of controls only. With 0, and one shared class, this is the one-class model.
    prior : {"jeffreys", "conjugate", "hierarchical"}
        For the means and covariances. The last two are proper and scaled to the data, and
        "hierarchical" also draws the classes' slopes together. Where a class could not be estimated
        under "jeffreys", "conjugate" is used, with a warning that names the column.
    use_treatment, use_outcome : bool
        Condition on the treatment, and model the outcome with the covariates.
    cells, means : str
        The log-linear model of the categorical covariates, and the linear model of the continuous
        ones' means: "main-effects", "saturated", or a formula such as "race*sex + smoker".
    structural_zeros : list of dict
        Combinations of levels that cannot occur, such as ``[{"sex": "male", "pregnant": 1}]``.
    weight_prior : float or (float, float), optional
        The Dirichlet parameter of each class's weight, or of each shared and each outside class.
        By default 1 for two classes, which is Beta(1, 1), and 0.2 for more, which empties spares.
    keep_shapes : bool
        Map imputations onto each continuous column's own distribution, so that spikes, skew and
        scale points survive. Limits and whole numbers are kept either way.

    Attributes
    ----------
    study : Study
    settings
        The arguments above, with the prior that is really in use.
    notes : tuple of str
        What was changed from the request.
    """

    def __init__(
        self,
        study: Study,
        *,
        shared_classes: int = 1,
        outside_classes: int = 1,
        prior: str = "jeffreys",
        use_treatment: bool = False,
        use_outcome: bool = False,
        cells: str = "main-effects",
        means: str = "main-effects",
        structural_zeros: Sequence[Mapping[str, Any]] = (),
        weight_prior: float | tuple[float, float] | None = None,
        keep_shapes: bool = False,
    ) -> None:
        if not isinstance(study, Study):
            raise DataError(
                f"LocationMixture takes a Study; got {type(study).__name__}. Make one with "
                "lcgl.Study(table, treatment=...)."
            )
        settings = Settings(
            shared_classes,
            outside_classes,
            prior,
            use_treatment,
            use_outcome,
            cells,
            means,
            structural_zeros,
            weight_prior,
            keep_shapes,
        )
        self._specify(study, settings)
        if prior == "jeffreys" and (obstacle := obstacle_to_jeffreys(self._structure)):
            self._leave_jeffreys(obstacle)

    @classmethod
    def recommended(cls, study: Study, **changes: Any) -> Self:
        """The model of the recommended recipe, with any of the class's arguments changed.

        Four shared and two outside classes under the hierarchical prior, given the treatment,
        with the outcome, and keeping each column's shape.
        """
        has_treatment = getattr(study, "treatment", None) is not None
        settings: dict[str, Any] = {
            "shared_classes": 4 if has_treatment else 6,
            "outside_classes": 2 if has_treatment else 0,
            "prior": "hierarchical",
            "use_treatment": has_treatment,
            "use_outcome": getattr(study, "outcome", None) is not None,
            "keep_shapes": True,
        }
        return cls(study, **settings | changes)

    def with_study(self, study: Study) -> Self:
        """The same model for another study, such as a resample of this one."""
        return type(self)(study, **asdict(self.settings))

    @property
    def model(self) -> pm.Model:
        """The PyMC model: its `logp` is the joint density of parameters, gaps and data."""
        return self._sampler.model

    def steps(self, *, fused: bool = False, thin: int = 1) -> list[GibbsStep]:
        """Gibbs steps to pass to ``pm.sample(step=...)``.

        Parameters
        ----------
        fused
            By default there is a step for each block, named "units", "class_weights", "cell_probs"
            and "locations"; leave one out, and PyMC samples that block with NUTS. If true, one
            faster step runs them all.
        thin
            Sweeps that the fused step runs for each draw.
        """
        require_count("thin", thin)
        if thin > 1 and not fused:
            raise DataError("thin needs fused=True: separate steps run one sweep a draw.")
        return self._sampler.steps(fused=fused, thin=int(thin))

    def fit(
        self,
        draws: int = _DRAWS,
        tune: int = _TUNE,
        chains: int = 4,
        *,
        cores: int | None = None,
        thin: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        mp_ctx: str | None = None,
        track_scores: bool = False,
    ) -> "MixtureFit":
        """Sample the posterior with `pm.sample`, keeping the parameters but no per-row values.

        Parameters
        ----------
        draws, tune
            Draws to keep from each chain, and warm-up draws to drop before them.
        chains, cores
            The result does not depend on `cores`, which is every core by default.
        thin
            Sweeps for each draw, in warm-up too: by default 5, or 10 with more than two classes.
        random_seed, progressbar, mp_ctx
            As in `pm.sample`. The bar goes to standard error.
        track_scores
            Refit the main-effects propensity score after every sweep, as the paper does, for
            `MixtureFit.propensity`. If an incomplete covariate is transformed, binned or keeps
            its shape, that averages over 400 completed tables instead.
        """
        from lcgl.location.fit import MixtureFit

        if thin is None:
            thin = _THIN_FOR_MORE if self._structure.classes > 2 else _THIN_FOR_TWO_CLASSES
        schedule = Schedule(draws, tune, chains, cores, thin, progressbar, mp_ctx)
        seed = int(np.random.default_rng(random_seed).integers(2**62))
        fit = MixtureFit._sample(self, schedule, seed, track_scores)
        rate, column = fit._rejections()
        if rate <= MAX_REJECTION_RATE:
            return fit
        proper = copy.copy(self)
        proper._leave_jeffreys(
            f"a chain rejected {rate:.0%} of its class assignments, for leaving {column!r} "
            "inestimable"
        )
        return MixtureFit._sample(proper, schedule, seed, track_scores)

    def _specify(
        self, study: Study, settings: Settings, shapes: Mapping[str, Shape] | None = None
    ) -> None:
        self.study, self.settings = study, settings
        self.notes: tuple[str, ...] = ()
        self._representation = Representation(study, settings, shapes)
        self._structure = specify(self._representation, settings)

    def _leave_jeffreys(self, reason: str) -> None:
        note = (
            f"Jeffreys' prior cannot be used, because {reason}. The proper conjugate prior is used "
            "instead; ask for it with prior='conjugate' to silence this."
        )
        warn(note)
        self.settings, self.notes = replace(self.settings, prior="conjugate"), (*self.notes, note)
        for stale in ("_prior", "_sampler"):
            self.__dict__.pop(stale, None)

    @cached_property
    def _pilot(self) -> Pilot:
        return one_class_pilot(self._structure)

    @cached_property
    def _prior(self) -> Prior:
        weights, prior = self.settings.weight_shapes, self.settings.prior
        if prior == "jeffreys":
            return jeffreys_prior(self._structure, weights)
        means, covariance = self._pilot.means, self._pilot.covariance
        return proper_prior(
            self._structure, weights, means, covariance, hierarchical=prior == "hierarchical"
        )

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self._structure, self._prior, self._pilot.completion)

    def _facts(self) -> dict[str, str]:
        settings, data = self.settings, self._structure.data
        given = [("treatment", settings.use_treatment), ("outcome", settings.use_outcome)]
        gaps = int(np.isnan(self.study.values).sum())
        continuous, categorical = data.values.shape[1], data.levels.shape[1] - 1
        shapes = "ties spread for modelling, imputations calibrated to the observed values"
        return {
            "Classes": f"{settings.shared_classes} shared, {settings.outside_classes} outside",
            "Prior": settings.prior,
            "Variables": f"{continuous} continuous, {categorical} categorical",
            "Also uses": " and ".join(name for name, used in given if used) or "nothing",
            "Cells, means": f"{settings.cells}; {settings.means}",
            "Shapes": shapes if settings.keep_shapes else "limits and whole numbers kept",
            "Gaps": f"{gaps:,} cells in {self.study.n:,} rows",
        }

    def _view_(self) -> View:
        blocks: list[Block] = [self._facts(), *self.notes]
        return View("Latent class general location model", blocks)

    def _state_(self) -> dict[str, Any]:
        shapes = self._representation.shapes
        return {
            "study": self.study,
            "settings": asdict(self.settings),
            "notes": self.notes,
            "shapes": {name: shape.to_state() for name, shape in shapes.items()},
            "prior": self._prior._asdict(),
        }

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        mixture = cls.__new__(cls)
        shapes = {name: Shape.from_state(each) for name, each in state["shapes"].items()}
        mixture._specify(state["study"], Settings(**state["settings"]), shapes)
        mixture.notes, mixture._prior = tuple(state["notes"]), Prior(**state["prior"])
        return mixture
