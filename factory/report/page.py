"""One self-contained HTML page about a dataset."""

from factory.dataset.reader import DatasetReader
from factory.report import pictures, plots
from factory.report.figures import styled
from factory.report.statistics import SAMPLE, summarise
from factory.report.templates import rendered


def render_page(dataset: DatasetReader) -> bytes:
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
    disputed = []
    for row, percentiles in summary.disagreements:
        pair = dataset.reference(row["reference"]), dataset.image(row)
        corner = pictures.busiest_corner(pair[0])
        disputed.append((row, percentiles, [pictures.crop(image, corner) for image in pair]))

    return rendered(
        "page.html.jinja",
        manifest=manifest,
        summary=summary,
        figures=figures,
        strips=pictures.strips(dataset, ladders),
        softest=pictures.softest(dataset),
        disputed=disputed,
        sampled=min(SAMPLE, manifest.images),
        side=pictures.SIDE,
    )
