"""What the models share, as users meet them."""

from typing import TYPE_CHECKING

from lcgl.display.views import Displayable
from lcgl.errors import DataError, require_count
from lcgl.mcmc.sampler import Sampler
from lcgl.storage.store import Savable

if TYPE_CHECKING:
    import pymc as pm

    from lcgl.mcmc.gibbs import GibbsStep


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

    def steps(self, *, fused: bool = False, thin: int = 1) -> list["GibbsStep"]:
        """Return Gibbs step methods for ``pm.sample(step=...)``.

        Parameters
        ----------
        fused
            By default there is a step for each block, with a ``name``: leave one out, and PyMC
            gives its variables to NUTS or Metropolis. If true, one faster step runs them all.
        thin
            Sweeps that the fused step runs for each draw.
        """
        require_count("thin", thin)
        if thin > 1 and not fused:
            raise DataError("thin needs fused=True: separate steps run one sweep a draw.")
        return [self.sampler.fused_step(int(thin))] if fused else self.sampler.block_steps()
