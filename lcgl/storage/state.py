"""What a saved file asks of an object."""

from typing import Any, ClassVar, Self


class Stateful:
    """An object that can be taken apart by `_state_`, and made again by `_from_state_`.

    The class declares its name in files, as ``class Study(Savable, kind="study")``, and is listed
    under that name in `lcgl.loading.KINDS`.

    A state holds None, numbers, strings, lists, tuples, dicts, arrays, Series, DataFrames,
    DataTrees and other such objects. One that is reached twice is stored, and loaded, once.
    """

    _kind_: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if kind is not None:
            cls._kind_ = kind

    def _state_(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        raise NotImplementedError


def kind_of(saved: Stateful) -> str:
    """Return the name under which files know this object's class."""
    return saved._kind_
