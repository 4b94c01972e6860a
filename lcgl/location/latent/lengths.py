"""How many chains the latent mixture runs, and for how long."""

from lcgl.errors import require_count
from lcgl.location.latent.verdict import FEWEST_DRAWS
from lcgl.mcmc.diagnosis import MANY_CHAINS

_CHAINS, _MOST_DRAWS_IN_ALL = 32, 1600
_OF_MANY_CHAINS = {"draws": FEWEST_DRAWS, "tune": 14, "thin": 2}
_OF_FEW_CHAINS = {"draws": 100, "tune": 30, "thin": 10}


def default_lengths(
    draws: int | None, tune: int | None, chains: int | None, thin: int | None
) -> dict[str, int]:
    """Fill in what was not given: many chains are short, and few are long."""
    if chains is None and draws is not None:
        require_count("draws", draws)
        chains = min(max(_MOST_DRAWS_IN_ALL // draws // 8 * 8, 4), _CHAINS)
    chains = _CHAINS if chains is None else chains
    require_count("chains", chains)
    given = {"draws": draws, "tune": tune, "chains": chains, "thin": thin}
    defaults = _OF_MANY_CHAINS if chains >= MANY_CHAINS else _OF_FEW_CHAINS
    return defaults | {name: value for name, value in given.items() if value is not None}
