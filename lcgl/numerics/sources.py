"""A digest of all the source that a module's kernels can have been compiled from."""

import ast
import hashlib
import sys
from collections.abc import Iterator
from importlib.util import resolve_name
from types import ModuleType

# These give a kernel nothing, so an edit to one of them need not recompile any.
_NEVER_COMPILED = {"lcgl.errors", *(f"lcgl.numerics.{x}" for x in ("ahead", "cache", "threads"))}

# By name, with the spec that it was imported under: reloading a module gives it a new spec.
_digests: dict[str, tuple[object, str]] = {}


def source_digest(name: str) -> str:
    """Of an imported module's text, and of what it imports from its own package or lcgl.

    Call it as the module is imported. Later the files may be those of another version.
    """
    module = sys.modules[name]
    if name not in _digests or _digests[name][0] is not module.__spec__:
        _digests[name] = module.__spec__, ""  # in case the imports run in a circle
        text, packages = _text(module), {"lcgl", name.partition(".")[0]}
        own = {each for each in _imported(module, text) if each.partition(".")[0] in packages}
        parts = [text, *map(source_digest, sorted(own & sys.modules.keys() - _NEVER_COMPILED))]
        _digests[name] = module.__spec__, hashlib.sha256("\0".join(parts).encode()).hexdigest()
    return _digests[name][1]


def _text(module: ModuleType) -> str:
    """Empty for a package shipped without its source, which only its version then identifies."""
    spec = module.__spec__
    read = getattr(spec and spec.loader, "get_source", None)
    return (read and read(module.__name__)) or ""


def _imported(module: ModuleType, text: str) -> Iterator[str]:
    for statement in ast.parse(text).body:
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            written = "." * statement.level + (statement.module or "")
            origin = resolve_name(written, module.__package__)
            for alias in statement.names:
                bound = vars(module).get(alias.asname or alias.name)
                yield bound.__name__ if isinstance(bound, ModuleType) else origin
