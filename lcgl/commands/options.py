"""The groups of options that commands share. A plan file has a key for each option."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lcgl.commands.lists import (
    expressions,
    expressions_by_column,
    split,
    split_by_column,
    split_name,
)
from lcgl.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from lcgl.data.study import Study

EXAMPLE_PREFIX = "example:"


def option(help: str, metavar: str | None = None) -> Any:
    """Describe an option for `Annotated`."""
    return typer.Option(help=help, metavar=metavar)


@dataclass(frozen=True)
class Source:
    """The file and how to read it."""

    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="CSV, TSV, Excel, Stata, SPSS, SAS, Parquet or R; or example:nhefs.",
        ),
    ]
    na_values: Annotated[
        list[str] | None,
        option("Codes that mean missing, in one column or in all. Repeatable.", "[COLUMN=]A,B"),
    ] = None
    verbatim: Annotated[
        list[str] | None, option("Columns of labels in which NA is a real level.", "A,B")
    ] = None
    index: Annotated[str | None, option("Identifies the rows in the output.", "COLUMN")] = None
    decimal: Annotated[str | None, option("Decimal mark: . or ,", "MARK")] = None
    thousands: Annotated[str | None, option("Thousands separator.", "MARK")] = None
    separator: Annotated[str | None, option("Between cells; 'tab' for a tab.", "MARK")] = None
    encoding: Annotated[str | None, option("Such as cp1250.", "NAME")] = None
    header_row: Annotated[int | None, option("Line of the column names, from 1.", "N")] = None
    sheet: Annotated[str | None, option("Excel sheet, or object in an R file.", "NAME")] = None

    def read(self, columns: Iterable[str] | None = None) -> "pd.DataFrame":
        """Read the table; with `columns`, faults in the other columns do not matter."""
        from lcgl.data.datasets import example
        from lcgl.data.encoding import require_columns
        from lcgl.data.files.reader import read_table

        index = [] if self.index is None else [self.index]
        file, codes = self.file, self._missing_codes()
        if str(file).startswith(EXAMPLE_PREFIX):
            file, own_codes = example(str(file).removeprefix(EXAMPLE_PREFIX))
            codes |= {name: [*own, *codes.get(name, ())] for name, own in own_codes.items()}
        table = read_table(
            file,
            columns=None if columns is None else [*index, *columns],
            na_values=codes,
            verbatim=split(self.verbatim),
            decimal=self.decimal,
            thousands=self.thousands,
            separator="\t" if self.separator in ("tab", r"\t") else self.separator,
            encoding=self.encoding,
            header_row=self.header_row,
            sheet=self.sheet,
        )
        require_columns(table, index)
        return table.set_index(index) if index else table

    def _missing_codes(self) -> dict[Any, list[Any]]:
        named = [text for text in self.na_values or () if split_name(text)[0] is not None]
        others = [text for text in self.na_values or () if text not in named]
        return {**split_by_column("na-values", named), ...: split(others) or []}


@dataclass(frozen=True)
class Roles:
    """The arguments of `Study`."""

    treatment: Annotated[str, option("The treatment, with two levels.", "COLUMN")]
    outcome: Annotated[str | None, option("The outcome, or a survival time.", "COLUMN")] = None
    covariates: Annotated[list[str] | None, option("Default: all other columns.", "A,B")] = None
    treated: Annotated[str | None, option("The treated level, unless 1 or yes.", "VALUE")] = None
    positive: Annotated[
        str | None, option("The outcome's or event's level to count, unless 1 or yes.", "VALUE")
    ] = None
    event: Annotated[str | None, option("The event indicator of a survival time.", "COLUMN")] = None
    weights: Annotated[str | None, option("Survey weights.", "COLUMN")] = None
    auxiliary: Annotated[
        list[str] | None, option("Inform the imputation; never adjusted for.", "A,B")
    ] = None
    clusters: Annotated[str | None, option("Each unit's clinic, school...", "COLUMN")] = None
    exposure: Annotated[str | None, option("The time at risk of a count.", "COLUMN")] = None
    keep: Annotated[list[str] | None, option("Other columns for the output files.", "A,B")] = None
    applies: Annotated[
        list[str] | None, option("Where a question was asked. Repeatable.", "COLUMN=CONDITION")
    ] = None
    derived: Annotated[
        list[str] | None, option("A column that follows from others. Repeatable.", "COLUMN=FORMULA")
    ] = None
    rules: Annotated[
        list[str] | None, option("What imputations must keep. Repeatable.", "CONDITION")
    ] = None
    categorical: Annotated[list[str] | None, option("Take these as categories.", "A,B")] = None
    continuous: Annotated[list[str] | None, option("Take these as numbers.", "A,B")] = None
    ordinal: Annotated[
        list[str] | None, option("Ordered categories. Repeatable.", "A,B | COLUMN=LOW,..,HIGH")
    ] = None
    transforms: Annotated[
        list[str] | None, option("log, sqrt, boxcox or auto. Repeatable.", "auto | COLUMN=NAME")
    ] = None
    bins: Annotated[
        list[str] | None, option("A count, or cut points. Repeatable.", "COLUMN=N | COLUMN=A,B,")
    ] = None
    bounds: Annotated[
        list[str] | None, option("Either end may be empty. Repeatable.", "COLUMN=LOW,HIGH")
    ] = None

    def study(self, source: Source, also: Iterable[str] = ()) -> "Study":
        """Read the columns in use and those `also` wanted, and declare the study."""
        from lcgl.data.study import Study

        covariates = split(self.covariates)
        parts = [self.treatment, self.outcome, self.event, self.weights, self.clusters]
        parts += [self.exposure, *(split(self.auxiliary) or ()), *(split(self.keep) or ()), *also]
        declared = [*(split(self.categorical) or ()), *(split(self.continuous) or ())]
        in_use = None if covariates is None else [*filter(None, parts), *covariates, *declared]
        if self.applies or self.derived or self.rules:  # only the table can tell what they name
            in_use = None
        return Study(
            source.read(in_use),
            self.treatment,
            self.outcome,
            covariates=covariates,
            categorical=split(self.categorical),
            continuous=split(self.continuous),
            ordinal=orders(self.ordinal),
            treated=self.treated,
            positive=self.positive,
            event=self.event,
            weights=self.weights,
            auxiliary=split(self.auxiliary),
            clusters=self.clusters,
            exposure=self.exposure,
            keep=split(self.keep),
            applies=expressions_by_column("applies", self.applies),
            derived=expressions_by_column("derived", self.derived),
            rules=expressions(self.rules),
            transforms=self._transforms(),
            bins={name: _bins(items) for name, items in split_by_column("bins", self.bins).items()},
            bounds=self._bounds(),
        )

    def _transforms(self) -> dict[str, str] | str:
        if self.transforms and len(self.transforms) == 1 and "=" not in self.transforms[0]:
            return (split(self.transforms) or [""])[0]
        by_column = split_by_column("transforms", self.transforms)
        return {name: ",".join(items) for name, items in by_column.items()}

    def _bounds(self) -> dict[str, Any]:
        by_column = split_by_column("bounds", self.bounds)
        return {name: [end or None for end in ends] for name, ends in by_column.items()}


def orders(given: list[str] | None) -> dict[str, list[str]]:
    """Read --ordinal: bare names, whose levels sort by themselves, and COLUMN=LOW,..,HIGH."""
    named = [text for text in given or () if split_name(text)[0] is not None]
    bare = split(text for text in given or () if text not in named) or []
    ordered = split_by_column("ordinal", named)
    return {name: [] for name in bare} | {name: [*filter(None, ordered[name])] for name in ordered}


def _bins(items: list[str]) -> Any:
    """A lone whole number is a count; a comma after it makes it a cut point."""
    return int(items[0]) if len(items) == 1 and items[0].isdecimal() else [*filter(None, items)]


@dataclass(frozen=True)
class Sampling:
    """The length and seed of a run. What is not given is left to the model."""

    seed: Annotated[int | None, option("Makes the run repeatable.", "N")] = None
    draws: Annotated[int | None, option("Draws kept in each chain.", "N")] = None
    tune: Annotated[int | None, option("Warm-up draws in each chain.", "N")] = None
    chains: Annotated[int | None, option("Number of chains.", "N")] = None
    cores: Annotated[int | None, option("Processes to run at once.", "N")] = None
    thin: Annotated[int | None, option("Sweeps for each draw.", "N")] = None
    progress: Annotated[bool, option("Show a progress bar.")] = True

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments of a `fit` method."""
        if self.seed is not None and self.seed < 0:
            raise DataError(f"The seed must be a whole number of at least 0; got {self.seed}.")
        return given(
            random_seed=self.seed,
            draws=self.draws,
            tune=self.tune,
            chains=self.chains,
            cores=self.cores,
            thin=self.thin,
            progressbar=self.progress,
        )


def given(**options: Any) -> dict[str, Any]:
    """Drop the options that were not given, so that the library's defaults apply."""
    return {name: value for name, value in options.items() if value is not None}
