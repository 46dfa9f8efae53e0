"""Prints the model card's figures, from the unseen photographs that `release.weights` set aside.

python -m release.card WORK [--rated DATABASE]... [--rival EONSS_model.pt]
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import click
import numpy as np
import pyarrow.compute as pc

import models
from factory import Dataset
from factory.basics.threads import share_cores
from factory.evaluation import label_free
from factory.evaluation.agreement import bootstrap
from factory.evaluation.ladders import find_ladders
from factory.faults import FAULT_OF, FAULTS
from factory.images import content
from factory.images.pixels import Pixels
from factory.labels.method_scorer import QualityModel
from factory.labels.rated_scores import score_database
from factory.rated.databases import open_database
from factory.statistics.correlation import spearman
from factory.storage import prefetched
from models.files.model_file import shipped_file
from release.commands import print_table, timed_job
from release.unseen_screens import unseen_screens
from release.web_pictures import distorted, isolated, screen_figures, web_figures

PAPERS = ("blur", "noise", "jpeg", "jp2k")
CODECS = ("jpeg", "jp2k")
CLEARLY_DAMAGED = 60  # a label below this

existing = click.Path(exists=True, path_type=Path)


class Laplacian:
    """The trivial baseline."""

    needs_reference = False

    def score(self, image: Pixels, reference: Pixels | None = None) -> float:
        return content.sharpness(image)


@click.command()
@click.argument("work", type=existing)
@click.option("--rated", type=existing, multiple=True)
@click.option("--rival", type=existing, help="A model to show beside ours.")
def main(work: Path, rated: Sequence[Path], rival: Path | None) -> None:
    def loaded(*names: str) -> dict[str, QualityModel]:
        return {name: models.load(shipped_file(name)) for name in names}

    others: dict[str, QualityModel] = {"rival": models.load(rival)} if rival else {}
    others["Laplacian"] = Laplacian()
    rivals = loaded("resnet18", "large", "photo-2", "photo-1", "twoscale") | others
    print_table(["", *rivals], [_against_people(database, rivals) for database in rated])

    recipe = Path(__file__).parent / "every_ladder.toml"
    timed_job(
        work / "ladders.minutes", "build", work / "unseen", work / "ladders", "--recipe", recipe
    )
    dataset = Dataset(work / "ladders")
    photographs = [dataset.reference(reference.id) for reference in dataset.manifest.references]
    rivals = loaded("resnet18", "large", "photo-2")
    print_table(["", *rivals], web_figures(photographs, rivals))
    print_table(["", *rivals], screen_figures(unseen_screens(), rivals))
    rivals = loaded("resnet18", "photo-2", "twoscale") | others
    print_table(["", *rivals], _on_ladders(dataset, rivals) + _of_the_scale(photographs, rivals))


def _against_people(where: Path, rivals: Mapping[str, QualityModel]) -> list[str]:
    scored = score_database(open_database(str(where)), [], rivals)
    opinions = np.array([rated.opinion for rated in scored.database.images])
    groups = [rated.content for rated in scored.database.images]
    groups = groups if len(set(groups)) > 1 else list(map(str, range(len(groups))))
    return [
        f"{where.parent.name}/{where.name}",
        *(_srcc(scored.scores[j], opinions, groups) for j in rivals),
    ]


def _on_ladders(dataset: Dataset, rivals: Mapping[str, QualityModel]) -> list[list[str]]:
    """The rivals get the paper's distortions alone, and twoscale all."""
    labels = dataset.labels()
    default = models.load(shipped_file("resnet18"))
    names = pc.list_flatten(labels["distortions"]).to_numpy()
    quality = labels["sqb"].to_numpy()

    def scores_of(row: dict) -> list[float]:
        image = dataset.image(row)
        is_papers = row["distortions"][0] in PAPERS
        score, faults = default.assess(image)
        others = (
            j.score(image) if is_papers or n == "twoscale" else np.nan
            for n, j in list(rivals.items())[1:]
        )
        return [score, *others, *faults.values()]

    with share_cores(len(labels)) as threads:
        table = np.array(list(prefetched(scores_of, labels.to_pylist(), threads)))
    scores = table.T[: len(rivals)]
    faults = table[:, len(rivals) :]
    ladders = find_ladders(labels, dataset.manifest.recipe.targets).ladders

    def l_test(own: np.ndarray, chosen: Sequence[str]) -> float:
        return label_free.l_test(own[rows] for name in chosen for rows in ladders[name])

    def weakest(own: np.ndarray) -> str:
        tests = sorted((l_test(own, [name]), name) for name in ladders)
        return (
            "" if np.isnan(own).any() else ", ".join(f"{n} {value:.2f}" for value, n in tests[:4])
        )

    coded = np.isin(names, CODECS)
    references = labels["reference"].to_numpy()
    causes = np.array([FAULT_OF.get(name, "") for name in names])
    is_right = np.array(FAULTS)[faults.argmax(1)] == causes
    clear = quality < CLEARLY_DAMAGED
    by_fault = ", ".join(f"{f} {is_right[clear & (causes == f)].mean():.0%}" for f in FAULTS)
    clear &= causes != ""
    commonest = max((causes[clear] == fault).mean() for fault in FAULTS)
    return [
        ["L-test, the paper's four", *(f"{l_test(own, PAPERS):.3f}" for own in scores)],
        *(
            [f"L-test, {name}", *(f"{l_test(own, [name]):.3f}" for own in scores)]
            for name in CODECS
        ),
        ["L-test, the weakest", *map(weakest, scores)],
        [
            "codecs, against the labels",
            *(_srcc(own[coded], quality[coded], references[coded].tolist()) for own in scores),
        ],
        [
            f"the greatest fault, of {clear.sum()}",
            f"{is_right[clear].mean():.1%} ({by_fault}); the commonest {commonest:.0%}",
        ],
    ]


def _of_the_scale(photographs: list[Pixels], rivals: Mapping[str, QualityModel]) -> list[list[str]]:
    """Median, least and greatest."""
    rng = np.random.default_rng(0)
    changes: dict[str, Callable[[Pixels], Pixels]] = {
        "pristine": lambda image: image,
        "a sharp patch on a blurred ground": lambda image: isolated(image, False, rng),
        "a sharp patch on a plain ground": lambda image: isolated(image, True, rng),
        "defocused, 6 px": lambda image: distorted(image, "defocus", 6, rng),
        "shaken, 25 px": lambda image: distorted(image, "shake", 25, rng),
        "blank": lambda image: distorted(np.zeros_like(image) + image[0, 0], "grain", 1, rng),
    }
    rows = []
    for title, change in changes.items():
        pictures = list(map(change, photographs))
        spreads = (
            np.percentile(list(map(j.score, pictures)), (50, 0, 100)) for j in rivals.values()
        )
        rows.append([title, *("{:.0f} ({:.0f}–{:.0f})".format(*spread) for spread in spreads)])
    return rows


def _srcc(scores: np.ndarray, truth: np.ndarray, groups: list[str]) -> str:
    ends, _ = bootstrap(scores, scores, truth, groups)
    return f"{spearman(scores, truth):.3f}" + (f" ({ends[0]:.3f}–{ends[1]:.3f})" if ends else "")


if __name__ == "__main__":
    main()
