"""Let commands share groups of options, which Typer has no notion of."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

type Command = Callable[..., None]


def flattened(command: Command) -> Command:
    """Replace each parameter whose type is a dataclass by that dataclass's fields."""
    parameters = inspect.signature(command).parameters
    members = {
        name: inspect.signature(parameters[name].annotation).parameters
        for name, parameter in parameters.items()
        if dataclasses.is_dataclass(parameter.annotation)
    }

    def call(**given: Any) -> None:
        for name, fields in members.items():
            chosen = {field: given.pop(field) for field in fields if field in given}
            given[name] = parameters[name].annotation(**chosen)
        command(**given)

    flat = [
        each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for each in members.get(name, {name: parameter}).values()
    ]
    call.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in flat}
    call.__doc__ = command.__doc__
    return call
