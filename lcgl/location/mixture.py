"""The latent class general location model, as users meet it."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from lcgl.data.study import Study
from lcgl.display.progress import progress
from lcgl.display.views import Block, View
from lcgl.errors import DataError, require_count, warn
from lcgl.location.cell_fit import CellFit
from lcgl.location.chains.starts import one_class_pilot
from lcgl.location.fit import MixtureFit
from lcgl.location.kernels.arrays import Prior
from lcgl.location.latent.fit import LatentFit
from lcgl.location.latent.lengths import default_lengths
from lcgl.location.latent.sampler import LatentSampler
from lcgl.location.latent.subsample import SUBSAMPLE
from lcgl.location.latent.subsample_fit import SubsampleFit
from lcgl.location.latent.summaries import facts as latent_facts
from lcgl.location.posterior.summaries import facts, worst_rejections
from lcgl.location.sampler import MixtureSampler
from lcgl.location.specification.estimability import MAX_REJECTION_RATE, obstacle_to_jeffreys
from lcgl.location.specification.priors import jeffreys_prior, proper_prior
from lcgl.location.specification.representation import Representation
from lcgl.location.specification.settings import Settings
from lcgl.location.specification.shapes import Shape
from lcgl.location.specification.specify import specify
from lcgl.mcmc.imputation import ImputationModel
from lcgl.mcmc.sampler import refuse_added_terms
from lcgl.mcmc.schedule import Schedule, Seed
from lcgl.numerics.ahead import compiling_ahead
from lcgl.numerics.compiled import one_blas_thread

_DRAWS, _TUNE = 100, 30
_THIN_FOR_TWO_CLASSES, _THIN_FOR_MORE = 5, 10
_SMALLEST_SUBSAMPLE = 200
_LATENT = {
    "prior": "hierarchical",
    "cells": "main-effects",
    "means": "main-effects",
    "structural_zeros": (),
}


def given_all(study: Study, classes: int) -> dict[str, Any]:
    """The arguments of a mixture that uses the treatment and the outcome, if there are any."""
    has_treatment = getattr(study, "treatment", None) is not None
    return {
        "shared_classes": classes - 2 * has_treatment,
        "outside_classes": 2 * has_treatment,
        "prior": "hierarchical",
        "use_treatment": has_treatment,
        "use_outcome": getattr(study, "outcome", None) is not None,
        "keep_shapes": True,
    }


class LocationMixture(ImputationModel, kind="location_mixture"):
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
        self.study, self.settings = study, settings
        self.notes: tuple[str, ...] = ()
        self._specify()

    def _specify(self) -> None:
        self.representation = Representation(self.study.for_imputation(), self.settings)
        self._structure = specify(self.representation, self.settings)
        if self.settings.prior == "jeffreys" and (
            obstacle := obstacle_to_jeffreys(self._structure)
        ):
            self.settings, self.notes = self._without_jeffreys(obstacle)

    @classmethod
    def recommended(cls, study: Study, **changes: Any) -> "LocationMixture":
        """The model of the recommended recipe, with any of the class's arguments changed.

        It has ten shared and two outside classes, and uses the treatment, the outcome, and any
        auxiliary variables, survey weights and clusters. Every incomplete column is a function of
        latent normals, so that all kinds of column depend on each other within a class. Its
        ``fit`` runs many short chains, and adds to them until they have converged.

        The chains run on a stratified ``subsample=10_000`` rows if the study has over twice as
        many, and each imputation then goes on with every row. ``subsample=None`` never does so.

        `cells`, `means`, `structural_zeros` and the other priors belong to the log-linear model of
        the categories. Asking for one gives that model, in six classes, and a note that says so.
        """
        of_cells = [
            name for name, value in _LATENT.items() if changes.get(name, value) not in (value, [])
        ]
        if not of_cells:
            return LatentMixture(study, **given_all(study, classes=12) | changes)
        if changes.pop("subsample", None) is not None:
            raise DataError(
                f"The log-linear model, which {of_cells[0]}= asks for, takes no subsample."
            )
        mixture = LocationMixture(study, **given_all(study, classes=6) | changes)
        mixture.notes += (
            f"Because of {of_cells[0]}=, categories follow a log-linear model, and not the latent "
            "normals that are recommended.",
        )
        return mixture

    def with_study(self, study: Study) -> Self:
        """The same model for another study, such as a resample of this one."""
        if "sampler" in vars(self):
            refuse_added_terms("Another study", self.sampler.added_terms)
        return self._remade_()(study)

    def _remade_(self) -> Callable[[Study], Self]:
        """Makes the same model for a study. It holds no data."""
        return partial(type(self), **asdict(self.settings))

    @cached_property
    def sampler(self) -> MixtureSampler:
        structure, weights, prior = (
            self._structure,
            self.settings.weight_shapes,
            self.settings.prior,
        )
        if prior == "jeffreys":
            return MixtureSampler(structure, jeffreys_prior(structure, weights))
        pilot, hierarchical = one_class_pilot(structure), prior == "hierarchical"
        proper = proper_prior(
            structure, weights, pilot.means, pilot.covariance, hierarchical=hierarchical
        )
        return MixtureSampler(structure, proper, pilot.completion)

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
    ) -> MixtureFit:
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
        if thin is None:
            thin = _THIN_FOR_MORE if self._structure.classes > 2 else _THIN_FOR_TWO_CLASSES
        schedule = Schedule(draws, tune, chains, cores, thin, progressbar, mp_ctx)
        seed = self.sampler.new_seed(random_seed)
        fit = CellFit.sample(self, schedule, seed, track_scores)
        rate, column = worst_rejections(fit.idata, thin, self._structure)
        if rate <= MAX_REJECTION_RATE or self.sampler.added_terms:  # those would be lost
            return fit
        proper = copy.copy(self)
        proper.settings, proper.notes = self._without_jeffreys(
            f"a chain rejected {rate:.0%} of its class assignments, for leaving {column!r} "
            "inestimable"
        )
        del proper.sampler
        return CellFit.sample(proper, schedule, seed, track_scores)

    def _require_study_(self, study: Study) -> None:
        own, settings = self.study, self.settings
        used = ["values"] + ["auxiliary_values"] * bool(study.auxiliary or own.auxiliary)
        used += ["is_treated"] * bool(settings.use_treatment or settings.outside_classes)
        used += ["outcome_values", "event_values"] * settings.use_outcome

        def agree(name: str) -> bool:
            first, second = (np.asarray(getattr(each, name), dtype=float) for each in (own, study))
            return np.array_equal(first, second, equal_nan=True)

        ours, theirs = ([(c.name, c.levels) for c in each.columns] for each in (own, study))
        if own is not study and not (ours == theirs and all(map(agree, used))):
            raise DataError(
                "The imputer was made for a study with other rows, covariates, treatment or "
                "outcome. Impute afresh, or pass impute=fit.imputations() to use its tables all "
                "the same."
            )

    def _without_jeffreys(self, reason: str) -> tuple[Settings, tuple[str, ...]]:
        note = (
            f"Jeffreys' prior cannot be used, because {reason}. The proper conjugate prior is used "
            "instead; ask for it with prior='conjugate' to silence this."
        )
        warn(note)
        return replace(self.settings, prior="conjugate"), (*self.notes, note)

    def _view_(self) -> View:
        blocks: list[Block] = [facts(self.representation, self.settings), *self.notes]
        return View("Latent class general location model", blocks)

    def _state_(self) -> dict[str, Any]:
        self._warn_of_unsaved_terms()
        shapes = self.representation.shapes
        return {
            "study": self.study,
            "settings": asdict(self.settings),
            "notes": self.notes,
            "shapes": {name: shape.to_state() for name, shape in shapes.items()},
            "prior": self.sampler.prior._asdict(),
        }

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        mixture = cls.__new__(cls)
        shapes = {name: Shape.from_state(each) for name, each in state["shapes"].items()}
        mixture.study, mixture.settings = state["study"], Settings(**state["settings"])
        mixture.representation = Representation(
            mixture.study.for_imputation(), mixture.settings, shapes
        )
        mixture.notes = tuple(state["notes"])
        structure = specify(mixture.representation, mixture.settings)
        sampler = MixtureSampler(structure, Prior(**state["prior"]))
        vars(mixture).update(_structure=structure, sampler=sampler)
        return mixture


class LatentMixture(LocationMixture, kind="latent_mixture"):
    """What `LocationMixture.recommended` returns: the mixture on latent normals."""

    sampler: LatentSampler  # type: ignore[assignment]

    def __init__(self, study: Study, *, subsample: int | None = SUBSAMPLE, **settings: Any) -> None:
        if subsample is not None:
            require_count("subsample", subsample, minimum=_SMALLEST_SUBSAMPLE)
        self.subsample = subsample
        super().__init__(study, **settings)

    def _remade_(self) -> Callable[[Study], Self]:
        return partial(type(self), subsample=self.subsample, **asdict(self.settings))

    def _specify(self) -> None:
        if self.settings.weight_prior is None:  # spare classes cost little, and smooth the others
            self.settings = replace(self.settings, weight_prior=1.0)
        self.sampler = LatentSampler(self.study, self.settings, self.subsample)

    def fit(
        self,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        *,
        cores: int | None = None,
        thin: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        mp_ctx: str | None = None,
        track_scores: bool = False,
    ) -> MixtureFit:
        """As `LocationMixture.fit`, but by default 32 chains of 16 draws, with 2 sweeps to a draw.

        If none of the four lengths is given, chains are added or lengthened until they converge, up
        to 16 times the work. `track_scores` changes nothing: scores are averaged over 400 tables.
        """
        adapt = draws is None and tune is None and chains is None and thin is None
        if cores is not None:
            require_count("cores", cores)
        with one_blas_thread(), progress("Preparing", 0, progressbar), compiling_ahead(cores):
            if self.sampler.has_additions:
                chains, adapt = 4 if chains is None else chains, False
            lengths = default_lengths(draws, tune, chains, thin)
            schedule = Schedule(**lengths, cores=cores, progressbar=progressbar, mp_ctx=mp_ctx)
            kind = LatentFit if self.sampler.rows is None else SubsampleFit
            return kind.sample(self, schedule, self.sampler.new_seed(random_seed), adapt=adapt)

    def _view_(self) -> View:
        return View("Latent class general location model", [latent_facts(self.sampler)])

    def _state_(self) -> dict[str, Any]:
        self._warn_of_unsaved_terms()
        own = {"study": self.study, "settings": asdict(self.settings), "subsample": self.subsample}
        return own | self.sampler.to_state()

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        mixture = cls(state["study"], subsample=state.get("subsample"), **state["settings"])
        mixture.sampler = LatentSampler.from_state(mixture.study, mixture.settings, state)
        return mixture
