"""Each model's size, and its time for an image against EONSS's, on one core."""

import click
import torch

import models
from benchmarks.common import median_cpu_seconds, photograph, size_option
from factory.basics.process import prepare_process
from factory.basics.threads import limit_threads
from models.catalogue import ARCHITECTURES


@torch.inference_mode()
def against_eonss(
    model: models.TrainedModel, size: tuple[int, int] = (512, 512), rounds: int = 7
) -> tuple[int, float]:
    limit_threads(1)
    prepare_process()
    image = photograph(None, *size)
    architecture = ARCHITECTURES["eonss"]
    eonss = architecture.create(architecture.settings({}))
    own, rival = median_cpu_seconds(
        lambda: model.score(image, image), lambda: eonss.predict(image), rounds=rounds
    )
    return sum(parameter.numel() for parameter in model.network.parameters()), own / rival


@click.command()
@click.argument("runs", metavar="RUN|FILE...", nargs=-1, required=True)
@size_option
def main(runs: tuple[str, ...], size: tuple[int, int]) -> None:
    for run in runs:
        parameters, ratio = against_eonss(models.load(run), size)
        print(f"{run}: {parameters:,} parameters, {ratio:.2f}x EONSS's time")


if __name__ == "__main__":
    main()
