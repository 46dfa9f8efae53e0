"""One self-contained HTML page about a dataset."""

from factory.basics.progress import SILENT, Progress
from factory.dataset.reader import DatasetReader
from factory.report import pictures, plots
from factory.report.figures import styled
from factory.report.statistics import SAMPLE, summarise
from factory.report.templates import rendered


def render_page(dataset: DatasetReader, progress: Progress = SILENT) -> bytes:
    manifest = dataset.manifest
    ladders = dataset.ladders()
    summary = summarise(dataset)
    searched = ladders.drop_null()
    with styled():
        figures = {
            "histogram": plots.histogram(summary.histogram),
            "content": plots.content(manifest.references),
            "chains": plots.boxes(summary.chains),
            "anchors": plots.boxes(summary.beside_anchors)
            if manifest.label_scale.anchors
            else None,
            "levels": plots.levels(searched) if len(searched) else None,
        }
    strips = pictures.strips(dataset, ladders)
    distortions = ladders["distortion"].unique().to_pylist()
    unshown = sorted({*distortions} - {strip.distortion for strip in strips})
    left_out = [*(name for name in manifest.metrics if name not in summary.compared), *unshown]
    if left_out:
        progress.note(f"the report leaves out {', '.join(left_out)}; --plugin would add them")
    disputed = []
    can_show = manifest.recipe.store == "images" or not unshown
    for row, percentiles in summary.disagreements if can_show else ():
        pair = dataset.reference(row["reference"]), dataset.image(row)
        corner = pictures.busiest_corner(pair[0])
        disputed.append((row, percentiles, [pictures.crop(image, corner) for image in pair]))

    return rendered(
        "page.html.jinja",
        manifest=manifest,
        summary=summary,
        figures=figures,
        strips=strips,
        outputs=pictures.outputs(dataset),
        left_out=left_out,
        softest=pictures.softest(dataset),
        disputed=disputed,
        sampled=min(SAMPLE, manifest.images),
        side=pictures.SIDE,
    )
