"""What lcgl raises and warns with, and checks of arguments that every layer shares."""

import math
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path


class DataError(ValueError):
    """A mistake in the data or the request. The message names the cause and the cure."""


class LcglWarning(UserWarning):
    """Something was changed or is doubtful, and the analysis went on."""


class ResultWarning(LcglWarning):
    """A doubt that the result's summary repeats."""


_silenced: ContextVar[tuple[type[LcglWarning], ...]] = ContextVar("silenced", default=())


@contextmanager
def silenced(category: type[LcglWarning]) -> Iterator[None]:
    """Hold back lcgl's warnings in this thread alone, which `warnings.catch_warnings` cannot."""
    token = _silenced.set((*_silenced.get(), category))
    try:
        yield
    finally:
        _silenced.reset(token)


def warn(message: str, category: type[LcglWarning] = LcglWarning) -> None:
    """Warn at the user's own line, however deep in lcgl the cause was found."""
    if not issubclass(category, _silenced.get()):
        warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parent),))


def nearest_hint(name: object, known: Collection[object]) -> str:
    """Return " Did you mean 'x'?" for the closest known name, or nothing."""
    close = get_close_matches(str(name), [str(each) for each in known], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def require_choice(name: str, value: object, allowed: Collection[object]) -> None:
    """Refuse an option that is not one of the allowed values."""
    if not any(value == each for each in allowed):
        listed = ", ".join(repr(each) for each in allowed)
        raise DataError(
            f"{name} must be one of {listed}; got {value!r}.{nearest_hint(value, allowed)}"
        )


def require_count(name: str, value: object, minimum: int = 1) -> None:
    """Refuse an option that is not a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise DataError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")


def require_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf
) -> None:
    """Refuse an option that is not a finite number strictly between the limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        limits = [f" above {low:g}"] * (low > -math.inf) + [f" below {high:g}"] * (high < math.inf)
        raise DataError(f"{name} must be a number{' and'.join(limits)}; got {value!r}.")


def require_seed[S](seed: S) -> S:
    """Refuse a seed that is neither None, a whole number nor a generator; else return it."""
    if seed is not None and not hasattr(seed, "bit_generator"):
        require_count("random_seed", seed, minimum=0)
    return seed
