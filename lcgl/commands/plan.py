"""Plan files: a command and its options, written as TOML."""

import inspect
import tomllib
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args, get_origin

from lcgl.commands.groups import Command
from lcgl.commands.lists import join
from lcgl.commands.options import EXAMPLE_PREFIX
from lcgl.errors import DataError, nearest_hint, require_choice

_MAX_BYTES = 1_000_000
_EXPECTED = {bool: "true or false", int: "a whole number", float: "a number"}
# What the library calls an option, where the command line has a shorter name for it.
_LIBRARY_NAMES = {"random_seed": "seed", "progressbar": "progress"}


def read_plan(path: Path, commands: Mapping[str, Command]) -> tuple[Command, dict[str, Any]]:
    """Return a plan's command and its arguments. Paths start from the plan's own folder."""
    plan = _load(path.expanduser())
    name = plan.pop("command", "analyze")
    require_choice("The plan's command", name, commands)
    parameters = inspect.signature(commands[name]).parameters
    arguments = {}
    for written, value in plan.items():
        key = written.replace("-", "_")
        if key not in parameters:
            hint = nearest_hint(_LIBRARY_NAMES.get(key, key), [*parameters, "command"])
            raise DataError(
                f"The plan has an unknown key, {written!r}."
                f"{hint or f' Its keys are the options that lcgl {name} --help lists.'}"
            )
        arguments[key] = _converted(written, value, _type_of(parameters[key]), path.parent)
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise DataError(f"The plan lacks the key {key!r}, which lcgl {name} needs.")
    return commands[name], arguments


def _load(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise DataError(f"{str(path)!r} is too large to be a plan. Give a TOML file.")
        is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(content.decode("utf-16" if is_wide else "utf-8-sig"))
    except OSError as error:
        raise DataError(f"Cannot read the plan {str(path)!r}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise DataError(f"The plan {str(path)!r} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise DataError(f"The plan {str(path)!r} is not valid TOML: {error}.") from None


def _type_of(parameter: inspect.Parameter) -> Any:
    """Return `int` for `Annotated[int | None, ...]`."""
    annotated = getattr(parameter.annotation, "__origin__", parameter.annotation)
    is_optional = isinstance(annotated, types.UnionType)
    return get_args(annotated)[0] if is_optional else annotated


def _converted(key: str, value: Any, wanted: Any, folder: Path) -> Any:
    """Give a value the form in which the command line would have passed it."""
    if get_origin(wanted) is list:
        (item_type,) = get_args(wanted)
        if item_type is str and isinstance(value, dict):
            return [f"{join([name])}={_joined(key, each)}" for name, each in value.items()]
        if item_type is str:
            return [_joined(key, value)]
        return [_converted(key, each, item_type, folder) for each in _listed(value)]
    if wanted is Path and isinstance(value, str):
        return (
            Path(value) if value.startswith(EXAMPLE_PREFIX) else folder / Path(value).expanduser()
        )
    if wanted is str and not isinstance(value, list | dict):
        return str(value)
    if type(value) is wanted or (wanted is float and type(value) is int):
        return wanted(value)
    raise DataError(f"In the plan, {key} must be {_EXPECTED.get(wanted, 'text')}; got {value!r}.")


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _joined(key: str, value: Any) -> str:
    items = _listed(value)
    if any(isinstance(item, list | dict) for item in items):
        raise DataError(f"In the plan, {key} takes plain values, not {value!r}.")
    # The comma tells a list of one from a single value: a cut point from a count of bins.
    return join(items) + "," * (isinstance(value, list) and len(items) == 1)
