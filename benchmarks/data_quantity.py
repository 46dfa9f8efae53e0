"""Does a model gain from more references, or only from more steps? See docs/data-quantity.md.

Every run of a network takes the same steps. Its figures are added to data_quantity.jsonl, and a run
that is already there is skipped; delete that file to repeat the experiment.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import click

import iqa_factory as iqa
from factory.images.content import sharpness
from factory.report.figures import ACCENT, INK, new_plot, styled, to_png

FIGURES = Path(__file__).with_suffix(".jsonl")
PLOT = Path(__file__).parent.parent / "docs/data-quantity.png"
BASELINE = "baseline"

_ALL = 165  # the training references among 275 photographs
_CHECKS = {"validation_images": 300, "test_images": 1000}
_SCHEDULES = {
    "eonss": {"epochs": 4, "epoch_steps": 225},
    "resnet18": {"epochs": 1, "epoch_steps": 600, "crop": 160},
}

Row = dict[str, Any]


class Trial(NamedTuple):
    model: str
    recipe: str
    references: int
    seed: int


def trials() -> Iterator[Trial]:
    for seed in range(3):
        yield from (Trial("eonss", "exploration2", count, seed) for count in (5, 21, _ALL))
        yield Trial("eonss", "wide", _ALL, seed)
    yield from (Trial("resnet18", "exploration2", count, 0) for count in (5, 21, _ALL))


def train(trial: Trial, photos: Path, work: Path) -> Path:
    dataset = work / trial.recipe
    if not (dataset / "dataset.json").exists():
        iqa.build(photos, dataset, recipe=trial.recipe, sample=44, max_side=256)
    iqa.fuse(dataset, rule="sqb")  # so that only the damage differs between the recipes
    run = work / "-".join(map(str, trial))
    settings = _SCHEDULES[trial.model] | _CHECKS
    iqa.train(
        dataset,
        run,
        model=trial.model,
        preset="fast",
        fraction=trial.references / _ALL,
        seed=trial.seed,
        set=settings,
    )
    return run


def against_people(method: Any, rated: Sequence[Path]) -> Row:
    """The SRCC and its interval, for each database as a whole."""
    figures = {}
    for database in rated:
        whole = iqa.evaluate(database, method=method).records[0]
        name = database.parent.name if database.is_file() else database.name
        figures[name] = [whole["srcc"], whole["srcc_interval"]]
    return figures


def recorded() -> list[Row]:
    return list(map(json.loads, FIGURES.read_text().splitlines())) if FIGURES.exists() else []


def record(trial: Trial, figures: Row) -> None:
    with FIGURES.open("a") as file:
        print(json.dumps(trial._asdict() | {"figures": figures}), file=file)


def by_arm(rows: Sequence[Row]) -> dict[tuple[str, str, int], list[Row]]:
    """Each arm's figures, with one entry for each seed."""
    arms: dict[tuple[str, str, int], list[Row]] = {}
    for row in rows:
        arms.setdefault((row["model"], row["recipe"], row["references"]), []).append(row["figures"])
    return arms


def print_table(rows: Sequence[Row]) -> None:
    """The mean over the seeds, the mean ends of their intervals, and the seeds' range."""
    for arm, seeds in by_arm(rows).items():
        cells = []
        for name in seeds[0]:
            values, intervals = zip(*(seed[name] for seed in seeds), strict=True)
            cell = f"{name} {mean(values):.3f}"
            if all(intervals):
                cell += " ({:.2f}–{:.2f})".format(*map(mean, zip(*intervals, strict=True)))
            cells.append(cell + (f" ±{(max(values) - min(values)) / 2:.3f}" if seeds[1:] else ""))
        print(*arm, *cells, sep=" | ")


def plot(rows: Sequence[Row]) -> bytes:
    (baseline,) = (row["figures"] for row in rows if row["model"] == BASELINE)
    lines = [("eonss", "exploration2", INK), ("resnet18", "exploration2", ACCENT)]
    lines.append(("eonss", "wide", "seagreen"))
    with styled():
        figure, unused = new_plot(9, 3)
        unused.remove()
        for axes, name in zip(figure.subplots(1, len(baseline)), baseline, strict=True):
            for model, recipe, colour in lines:
                own = [row for row in rows if (row["model"], row["recipe"]) == (model, recipe)]
                arms = by_arm(own)
                means = [mean(seed[name][0] for seed in seeds) for seeds in arms.values()]
                axes.plot([arm[2] for arm in arms], means, color=colour, label=f"{model}, {recipe}")
                dots = ((row["references"], row["figures"][name][0]) for row in own)
                axes.scatter(*zip(*dots, strict=True), s=12, color=colour)
            axes.axhline(baseline[name][0], color="grey", linestyle=":", label=BASELINE)
            axes.set(title=name, xscale="log", xlabel="training references", ylabel="SRCC")
            axes.set_xticks([5, 21, _ALL], ["5", "21", str(_ALL)])
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right", frameon=False)
        return to_png(figure)


@click.command(help=__doc__)
@click.argument("photos", type=click.Path(exists=True, path_type=Path))
@click.argument("work", type=Path)
@click.argument("rated", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(photos: Path, work: Path, rated: tuple[Path, ...]) -> None:
    done = {Trial(*(row[field] for field in Trial._fields)) for row in recorded()}
    if (baseline := Trial(BASELINE, "", 0, 0)) not in done:
        record(baseline, against_people(sharpness, rated))
    for trial in trials():
        if trial not in done:
            run = train(trial, photos, work)
            on_labels = json.loads((run / "results.json").read_text())["test"]["srcc"]
            record(trial, against_people(run, rated) | {"labels": [on_labels, None]})
    print_table(recorded())
    PLOT.write_bytes(plot(recorded()))


if __name__ == "__main__":
    main()
