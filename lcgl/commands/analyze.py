"""`lcgl analyze`."""

from typing import Annotated

from lcgl.commands.options import Roles, Sampling, Source, given, option
from lcgl.commands.output import Output


def analyze(
    source: Source,
    roles: Roles,
    sampling: Sampling,
    output: Output,
    recipe: Annotated[str | None, option("recommended or mitra-reiter.", "NAME")] = None,
) -> None:
    """Impute, match and estimate the effect of a treatment."""
    import lcgl

    with output.working():
        study = roles.study(source)
        result = lcgl.analyze(study, **given(recipe=recipe), **sampling.arguments())
    effect = result.effect
    facts = {"estimate": effect.estimate, "se": effect.se, "ci": effect.ci}
    output.deliver(
        result, facts | {"n": study.n, "n_treated": study.is_treated.sum()}, [source.file]
    )
