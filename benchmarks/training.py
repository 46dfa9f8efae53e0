"""EONSS's training steps on one core: in memory, fed from a dataset, and from slow storage."""

import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from unittest.mock import patch

import click

from factory.basics.process import prepare_process
from factory.basics.threads import limit_threads
from factory.cluster.readers import Readers
from factory.storage import Location
from models.catalogue import ARCHITECTURES
from models.data.sources import FactoryData
from models.training import loader, steps

LATENCY = 0.03


@click.command(help=__doc__)
@click.argument("dataset")
@click.option("--steps", "count", default=32)
def main(dataset: str, count: int) -> None:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    limit_threads(1)
    prepare_process()
    model = ARCHITECTURES["eonss"].create(ARCHITECTURES["eonss"].settings({}))
    optimiser = steps.make_optimiser(model)
    source = FactoryData(Location.of(dataset))
    first_epoch = source.split("train")
    later = replace(first_epoch, was_read_whole=True)

    def batches(data: object = later, threads: int = 1) -> Iterator[steps.Batch]:
        blocks = loader.plan_epoch(model, data, 50, 0, range(count))
        return loader.load_batches(model, data, model.targets(data), blocks, 0, Readers(threads))

    def show(title: str, stream: Iterable[steps.Batch]) -> None:
        started = time.monotonic()
        for batch in stream:
            steps.take_step(model, model, optimiser, batch, model.settings.learning_rate)
        print(f"{title:38} {count * 50 / (time.monotonic() - started):4.0f} patches a second")

    def slow_read(*arguments: object, read: object = Location.read) -> bytes:
        time.sleep(LATENCY)
        return read(*arguments)

    held = list(batches())
    steps.backward(model, model, held[0])
    show("in memory, with torch's own layers", held)
    model.use_fused_kernels()
    steps.backward(model, model, held[0])
    show("in memory", held)
    show("from whole images", batches(first_epoch))
    show("from windows", batches())
    with patch.object(Location, "read", slow_read):
        show(f"from windows, {LATENCY * 1e3:.0f} ms away", batches(threads=4))


if __name__ == "__main__":
    main()
