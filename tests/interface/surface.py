"""The public names, members, arguments and flags of the lcgl that is on the path.

`python -m tests.interface.surface FILE` records them, for a release.
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import sys
from pathlib import Path
from typing import get_type_hints

import typer

import lcgl
from lcgl.cli import app

SAVED = Path(__file__).parents[1] / "report" / "format_1"
# Returned by public functions, and not exported. They are free to move between modules.
RETURNED = ("Match", "PredictiveCheck", "ImputationCheck")
INTERNAL = ("Effect.of",)  # it takes a type that no user can make


def arguments(function):
    """Each as "name kind default"."""
    return [
        " ".join([each.name, each.kind.name, *_default(each)])
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def _default(parameter):
    if parameter.default is parameter.empty:
        return []
    value = parameter.default
    return [value.__name__ if inspect.isfunction(value) else repr(value)]


def _instances():
    """Objects, since only they show the attributes that a constructor sets."""
    saved = {path.stem: lcgl.load(path) for path in SAVED.glob("*.nc")}
    result = saved["result"]
    inner = [result.effect, result.study, result.fit, result.fit.mixture, result.fit.diagnose()]
    inner += [saved["selection_fit"].ssvs, saved["sensitivity_fit"].sensitivity]
    named = [*saved.values(), *inner, lcgl.simulate.Simulation([], [], [])]
    yield from ((type(each).__name__, each) for each in named)
    yield "MixtureFit", result.fit  # now the base of two classes


def _returned_classes():
    for found in pkgutil.walk_packages(lcgl.__path__, "lcgl."):
        if not found.name.endswith("__main__"):
            names = vars(importlib.import_module(found.name))
            yield from (names[name] for name in RETURNED if name in names)


def _members(kind, extra=(), label=None):
    fields = [x.name for x in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = {*dir(tuple), *dir(Exception)}
    for name in {*dir(kind), *fields, *extra} - inherited:
        if not name.startswith("_"):
            member = getattr(kind, name, None)
            yield (
                f"{label or kind.__name__}.{name}",
                arguments(member) if callable(member) else None,
            )


def python_surface():
    """Each dotted name, with its arguments if it can be called."""
    found = {}
    for module in (lcgl, lcgl.plots, lcgl.simulate):
        for name in module.__all__:
            value = getattr(module, name)
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            signed = callable(value) and not is_error
            found[f"{module.__name__}.{name}"] = arguments(value) if signed else None
            if inspect.isclass(value):
                found.update(_members(value))
    for kind in _returned_classes():
        found.update(_members(kind))
    for label, instance in _instances():
        found.update(_members(type(instance), vars(instance), label))
    return {name: found[name] for name in sorted(found) if name not in INTERNAL}


def command_surface():
    """Each "command flag", with what it takes."""
    group = typer.main.get_command(app)
    found = {}
    for command, parsed in {"lcgl": group, **group.commands}.items():
        types = get_type_hints(inspect.unwrap(parsed.callback))
        for each in parsed.params:
            for flag in [*each.opts, *each.secondary_opts]:
                found[f"{command} {flag}"] = {
                    "type": inspect.formatannotation(types[each.name]).replace("._local", ""),
                    "required": bool(each.required),
                    "default": each.default,
                }
    return dict(sorted(found.items()))


if __name__ == "__main__":
    entries = python_surface() | command_surface()
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
