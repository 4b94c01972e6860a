"""`lcgl select`."""

from typing import Annotated, Any

from lcgl.commands.lists import read_number, read_numbers, split, split_by_column, split_name
from lcgl.commands.options import Sampling, Source, given, option, orders
from lcgl.commands.output import Output


def select(
    source: Source,
    response: Annotated[str, option("Continuous, binary or ordinal.", "COLUMN")],
    sampling: Sampling,
    output: Output,
    predictors: Annotated[list[str] | None, option("Default: all other columns.", "A,B")] = None,
    levels: Annotated[int, option("1 keeps every term among the predictors.", "1|2")] = 2,
    always: Annotated[list[str] | None, option("Predictors in every model.", "A,B")] = None,
    prior_inclusion: Annotated[
        list[str] | None, option("Default 0.5. Repeatable by column.", "P | COLUMN=P")
    ] = None,
    beta_binomial: Annotated[
        list[str] | None, option("A beta prior on the inclusion rate instead.", "A,B")
    ] = None,
    prior_edge: Annotated[float | None, option("Among the predictors. Default 0.5.", "P")] = None,
    slab_scale: Annotated[float | None, option("Of the Cauchy prior. Default 1.", "S")] = None,
    order: Annotated[list[str] | None, option("Model these predictors first.", "A,B")] = None,
    categorical: Annotated[list[str] | None, option("Take these as categories.", "A,B")] = None,
    continuous: Annotated[list[str] | None, option("Take these as numbers.", "A,B")] = None,
    ordinal: Annotated[
        list[str] | None, option("Ordered categories. Repeatable.", "A,B | COLUMN=LOW,..,HIGH")
    ] = None,
    positive: Annotated[str | None, option("A binary response's level to count.", "VALUE")] = None,
) -> None:
    """Find which predictors matter, using the rows with gaps too."""
    import lcgl
    from lcgl.commands.folder import Tables, in_long_format

    names, ordered = split(predictors), orders(ordinal)
    shapes: Any = read_numbers("beta-binomial", beta_binomial)  # the model counts them
    declared = [*(split(categorical) or ()), *(split(continuous) or ()), *ordered]
    with output.working():
        ssvs = lcgl.TwoLevelSSVS(
            source.read(None if names is None else [response, *names, *declared]),
            response,
            names,
            levels=levels,
            always=split(always),
            prior_inclusion=_probabilities(prior_inclusion),
            beta_binomial=shapes and tuple(shapes),
            order=split(order),
            categorical=split(categorical),
            continuous=split(continuous),
            ordinal=ordered,
            positive=positive,
            **given(prior_edge=prior_edge, slab_scale=slab_scale),
        )
        fit = ssvs.fit(**sampling.arguments())
    diagnosis = fit.diagnose()
    facts = {
        "response": ssvs.response,
        "n": len(ssvs.table),
        "inclusion": fit.inclusion,
        "mcse": fit.inclusion_mcse,
        "median_model": fit.median_model,
        "top_models": fit.top_models(),
        "coefficients": fit.coefficients.reset_index(),
        "edges": fit.edges(),
        "converged": diagnosis.ok,
        "notes": [*fit.notes, *diagnosis.problems],
    }

    def tables() -> Tables:
        return {
            "inclusion": fit.summary().reset_index(),
            "coefficients": fit.coefficients.reset_index(),
            "completed": in_long_format(ssvs.table, fit.imputations()),
        }

    output.deliver([fit], facts, tables, [source.file])


def _probabilities(texts: list[str] | None) -> Any:
    if texts is None:
        return None
    if len(texts) == 1 and split_name(texts[0])[0] is None:
        return read_number("prior-inclusion", ",".join(split(texts) or ()))
    by_column = split_by_column("prior-inclusion", texts)
    return {
        name: read_number("prior-inclusion", ",".join(items)) for name, items in by_column.items()
    }
