"""EONSS's training steps fed from a dataset, against the same steps on tensors in memory."""

from collections.abc import Iterable, Iterator
from itertools import islice

import click
import numpy as np

from benchmarks.common import cpu_seconds
from factory.basics.threads import limit_threads, reuse_freed_memory
from factory.storage import Location
from models.catalogue import ARCHITECTURES
from models.data.sources import DatasetSource
from models.training import steps


@click.command()
@click.argument("dataset")
@click.option("--steps", "count", default=12)
def main(dataset: str, count: int) -> None:
    """All times are CPU time, summed over the threads, so both sides get equal CPU."""
    limit_threads(1)
    reuse_freed_memory()
    model = ARCHITECTURES["eonss"].create(ARCHITECTURES["eonss"].settings({}))
    data, optimiser = (
        DatasetSource(Location.of(dataset)).split("train"),
        steps.make_optimiser(model),
    )

    def batches() -> Iterator[steps.Batch]:
        indices = model.batches(data, model.settings.batch_size, np.random.default_rng(0))
        return steps.load_batches(model, data, model.targets(data), islice(indices, count), 0, 1)

    def train(stream: Iterable[steps.Batch]) -> None:
        for batch in stream:
            optimiser.zero_grad()
            steps.backward(model, model, batch)
            optimiser.step()
            model.constrain()

    held = list(batches())
    train(held[:2])
    patches = count * model.settings.batch_size
    in_memory, streamed = cpu_seconds(lambda: train(held)), cpu_seconds(lambda: train(batches()))
    decoding = cpu_seconds(lambda: list(batches()))
    for title, seconds in (
        ("in memory", in_memory),
        ("streamed", streamed),
        ("decoding alone", decoding),
    ):
        print(f"{title:15} {patches / seconds:5.0f} patches a CPU second")
    print(f"streamed against in memory: {in_memory / streamed:.0%}")
    print(f"the limit that decoding sets: {in_memory / (in_memory + decoding):.0%}")


if __name__ == "__main__":
    main()
