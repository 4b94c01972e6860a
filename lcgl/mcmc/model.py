"""What the models share, as users meet them."""

from typing import TYPE_CHECKING

from lcgl.data.notes import listed
from lcgl.display.views import Displayable
from lcgl.errors import DataError, require_count, warn
from lcgl.mcmc.sampler import Sampler
from lcgl.storage.store import Savable

if TYPE_CHECKING:
    import pymc as pm

    from lcgl.mcmc.adapted import Gibbs


class GibbsModel(Displayable, Savable):
    """A subclass supplies `sampler`, and a ``fit`` with its own default lengths."""

    if TYPE_CHECKING:  # a subclass may set it, or compute it on first use

        @property
        def sampler(self) -> Sampler:
            """For lcgl's own use: the data and priors, as a fit reads them."""

    @property
    def model(self) -> "pm.Model":
        """The PyMC model: its ``logp`` is the joint density of parameters, gaps and data."""
        return self.sampler.model

    def steps(
        self, *, fused: bool = False, thin: int = 1, model: "pm.Model | None" = None
    ) -> list["Gibbs"]:
        """Return Gibbs step methods for ``pm.sample(step=...)``.

        A step gives way to NUTS or Metropolis if a term that you add to the model, before or after
        this call, changes the conditional of its variables.

        Parameters
        ----------
        fused
            By default there is a step for each block, with a ``name``: leave one out, and PyMC
            gives its variables to NUTS or Metropolis. If true, one faster step runs them all.
        thin
            Sweeps that the fused step runs for each draw.
        model
            What ``model.copy()``, ``pm.do`` or ``pm.observe`` made of `model`. By default it is
            taken from the ``with`` block, if that is such a model's.
        """
        import pymc as pm  # slow to import

        from lcgl.mcmc.declared import is_copy

        require_count("thin", thin)
        if thin > 1 and not fused:
            raise DataError("thin needs fused=True: separate steps run one sweep a draw.")
        if model is None:
            context = pm.Model.get_context(error_if_none=False)
            model = context if context and is_copy(context, self.model) else self.model
        elif not isinstance(model, pm.Model) or not is_copy(model, self.model):
            raise DataError("model must be made from this one's, by copy(), pm.do or pm.observe.")
        steps = self.sampler.steps(fused=fused, thin=int(thin), model=model.root)
        return [step for step in steps if step.vars]

    def _warn_of_unsaved_terms(self) -> None:
        if terms := self.sampler.added_terms:
            warn(
                f"A saved file holds no code, so the model in it lacks {listed(terms)}. Add them "
                "again after loading, or use pickle, which keeps them."
            )
