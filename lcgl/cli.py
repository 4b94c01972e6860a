"""The `lcgl` command."""

import inspect
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

import lcgl
from lcgl.commands.analyze import analyze
from lcgl.commands.groups import flattened
from lcgl.commands.options import given, option
from lcgl.commands.output import Json, Out
from lcgl.commands.plan import read_plan
from lcgl.commands.select import select
from lcgl.commands.sensitivity import sensitivity
from lcgl.errors import DataError, LcglWarning

COMMANDS = {
    "analyze": flattened(analyze),
    "select": flattened(select),
    "sensitivity": flattened(sensitivity),
}

# Plain help, since importing Rich would take longer than all the rest of `lcgl --help`.
app = typer.Typer(
    help=lcgl.__doc__, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
)
for _name, _command in COMMANDS.items():
    app.command(_name)(_command)


@app.command()
def run(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A TOML file of options.")],
    seed: Annotated[int | None, option("In place of the plan's seed.", "N")] = None,
    cores: Annotated[int | None, option("In place of the plan's cores.", "N")] = None,
    json: Json = False,
    out: Out = None,
) -> None:
    """Run the analysis that a plan file describes."""
    command, arguments = read_plan(plan, COMMANDS)
    command(**arguments | given(seed=seed, cores=cores, json=json or None, out=out))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"lcgl {lcgl.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line. A user's mistake is a line or two on standard error, and status 2."""
    arguments = [*(sys.argv[1:] if arguments is None else arguments)] or ["--help"]
    word = str if arguments[0] == "run" else _with_flags

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"Warning: {word(str(message))}", file=sys.stderr)

    if hasattr(sys.stdout, "reconfigure"):
        # A column name that the terminal's code page lacks must not cost a finished analysis.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", LcglWarning)
        warnings.showwarning = show
        try:
            sys.exit(app(arguments, prog_name="lcgl", standalone_mode=False) or 0)
        except DataError as error:
            _fail(word(str(error)))
        except typer.TyperException as error:
            _fail(error.format_message())
        except MemoryError:
            _fail("Out of memory. Name fewer covariates, or keep fewer draws.")


def _fail(message: str) -> NoReturn:
    print(f"Error: {' '.join(message.splitlines())}", file=sys.stderr)
    sys.exit(2)


def _with_flags(message: str) -> str:
    """Turn the library's "with treated=." into "with --treated."."""
    options = {name for each in COMMANDS.values() for name in inspect.signature(each).parameters}
    return re.sub(
        r"\b(\w+)=(?=[\s.,;)]|$)",
        lambda found: f"--{found[1].replace('_', '-')}" if found[1] in options else found[0],
        message,
    )
