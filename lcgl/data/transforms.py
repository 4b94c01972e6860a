"""Power transforms that bring a skewed column nearer to normal."""

from dataclasses import dataclass

import numpy as np

from lcgl.errors import DataError, require_choice

TRANSFORMS = ("log", "sqrt", "boxcox", "auto", "none")

# A negative power has an inverse that is infinite at a finite value, so none is fitted.
_BOX_COX_POWERS = np.arange(41) / 20
_AUTOMATIC_POWERS = (0.5, 0.0)
_SKEW_LEFT_ALONE = 1.0
_SPIKE_SHARE = 0.25
_FITTED_ON = 20_000


@dataclass(frozen=True)
class Transform:
    """The map y = (x + shift) ** power, or log(x + shift) where the power is 0.

    This is the Box-Cox family without its affine constants, which a normal model absorbs and
    which would cost a column of very small values its precision.
    """

    power: float
    shift: float = 0.0

    @property
    def label(self) -> str:
        inner = f"x + {self.shift:.4g}" if self.shift else "x"
        if self.power in (0, 0.5):
            return f"{'sqrt' if self.power else 'log'}({inner})"
        return f"Box-Cox({inner}, {self.power:g})"

    def forward(self, x: np.ndarray) -> np.ndarray:
        """Go from the original scale to the modelled one."""
        shifted = np.asarray(x, dtype=float) + self.shift
        return shifted**self.power if self.power else np.log(shifted)

    def inverse(self, y: np.ndarray) -> np.ndarray:
        """Go back; a value below the range of `forward` gives the lowest value of its domain."""
        shifted = np.maximum(y, 0.0) ** (1 / self.power) if self.power else np.exp(y)
        return shifted - self.shift


def fit_transform(name: str, request: str, observed: np.ndarray) -> Transform | None:
    """Fit the requested transform to a column's observed values; None leaves it as it is."""
    require_choice(f"The transform of {name!r}", request, TRANSFORMS)
    if request == "none":
        return None
    lowest = observed.min()
    if lowest < 0 and request == "auto":
        return None
    if lowest < 0:
        raise DataError(
            f"Column {name!r} has negative values (down to {lowest:g}), so it cannot take the "
            f"{request} transform. Shift the column, or leave it out of transforms=."
        )
    if request in ("log", "sqrt"):
        return _with_shift(0.0 if request == "log" else 0.5, observed)
    return _box_cox(observed) if request == "boxcox" else _automatic(observed)


def _with_shift(power: float, observed: np.ndarray) -> Transform:
    """Keep zeros off the logarithm's pole by half the smallest positive value.

    A shift of 1 would make the result depend on the column's units.
    """
    if power >= 0.5 or observed.min() > 0:
        return Transform(power)
    return Transform(power, float(observed[observed > 0].min() / 2))


def _thinned(observed: np.ndarray) -> np.ndarray:
    return np.sort(observed)[:: -(-len(observed) // _FITTED_ON)]


def _box_cox(observed: np.ndarray) -> Transform:
    """Maximise the profile likelihood over powers from 0 to 2, in steps of 0.05."""
    from scipy.stats import boxcox_llf  # slow to import, and most studies never need it

    shift = _with_shift(0.0, observed).shift
    shifted = _thinned(observed) + shift
    likelihoods = [boxcox_llf(power, shifted / shifted.mean()) for power in _BOX_COX_POWERS]
    return Transform(float(_BOX_COX_POWERS[np.argmax(likelihoods)]), shift)


def _automatic(observed: np.ndarray) -> Transform | None:
    """For a column skewed to the right, the square root or the log: whichever is less skewed."""
    sample = _thinned(observed)
    if np.mean(sample == sample[0]) > _SPIKE_SHARE or _skewness(sample) < _SKEW_LEFT_ALONE:
        return None
    candidates = [_with_shift(power, observed) for power in _AUTOMATIC_POWERS]
    return min(candidates, key=lambda each: abs(_skewness(each.forward(sample))))


def _skewness(values: np.ndarray) -> float:
    return float(np.mean(((values - values.mean()) / values.std()) ** 3))
