"""The latent mixture in words."""

from lcgl.data.notes import counted, listed
from lcgl.location.latent.sampler import LatentSampler


def facts(sampler: LatentSampler) -> dict[str, str]:
    settings, layout, study = sampler.settings, sampler.table.layout, sampler.study
    numbers = [x for x in layout.variables if x.shape is not None]
    linear = [x.name for x in numbers if not len(x.margins[0].cuts)]
    margins = "normal scores" + (f", but linear for {listed(linear)}" if linear else "")
    found = {
        "Classes": f"{settings.shared_classes} shared, {settings.outside_classes} outside",
        "Variables": f"{counted(layout.width, 'latent normal')}, "
        f"{counted(len(layout.categories), 'complete factor')} in the means",
        "Also uses": ", ".join(_also_used(sampler)) or "nothing",
        "Margins": "linear" if len(linear) == len(numbers) else margins,
        "Outcome's terms": listed(layout.term_names, 5) or "none beyond the linear ones",
        "Gaps": f"{int(study.gaps.sum()):,} cells in {study.n:,} rows",
    }
    if layout.assignment:
        found["Outcome's terms"] += "; they also predict the treatment"
    if sampler.rows is not None:
        found["Subsample"] = (
            f"the chains run on {len(sampler.rows):,} rows; each table goes on with every row"
        )
    return {name: x for name, x in found.items() if settings.use_outcome or "Outcome" not in name}


def description(sampler: LatentSampler) -> str:
    settings, terms = sampler.settings, len(sampler.table.layout.basis)
    count = settings.shared_classes + settings.outside_classes
    classes = "one class" if count == 1 else f"{count} classes"
    used = _also_used(sampler)
    also = " and ".join(filter(None, [", ".join(used[:-1]), *used[-1:]]))
    found = f", and {counted(terms, 'further term')} in the outcome's regression" if terms else ""
    return f"general location model on latent normals, {classes}{also and f', with {also}'}{found}"


def _also_used(sampler: LatentSampler) -> list[str]:
    settings, study = sampler.settings, sampler.study
    design = {source.column.name for source in sampler.sources if source.role == "design"}
    uses = {
        "treatment": settings.use_treatment,
        "outcome": settings.use_outcome,
        "auxiliary variables": sampler.has_auxiliary,
        "survey weights": f"log({study.weights})" in design,
        "exposure": f"log({study.exposure})" in design,
        "cluster effects": study.clusters is not None,
    }
    return [name for name, is_used in uses.items() if is_used]
