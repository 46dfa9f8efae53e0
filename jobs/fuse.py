"""`fuse`: computes a dataset's labels again from its scores."""

from typing import Any

import click

import iqa_factory as iqa
from factory.basics.text import counted
from jobs.command import ResumableCommand, columns_option
from jobs.console import say, say_table


@click.command("fuse", cls=ResumableCommand, example="dataset/ --rule consensus", lists=["metrics"])
@click.argument("dataset")
@columns_option
def command(dataset: str, **options: Any) -> None:
    """Compute DATASET's labels again, with another rule, metrics, anchors or reference model."""
    fused = iqa.fuse(dataset, **options)
    scale = fused.manifest.label_scale
    how = f" by {scale.name}" if scale.curves else f", fitted to {scale.fitted_to}"
    say(f"{fused.root}: {counted(len(fused), 'image')} labelled{how}")
    if name := scale.fusion.reference_model:
        scores = [reference.score or 0 for reference in fused.manifest.references]
        say(f"{name} scored the references from {min(scores):.0f} to {max(scores):.0f}")
    if scale.anchors:
        rows = [[anchor.database, anchor.n, anchor.srcc, anchor.plcc] for anchor in scale.anchors]
        say_table([f"{scale.name} against", "n", "srcc", "plcc"], rows)


if __name__ == "__main__":
    command()
