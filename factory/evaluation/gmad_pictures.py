"""The gMAD pairs between methods, as pictures."""

import json
from itertools import permutations

from factory.basics.text import file_name, storable
from factory.evaluation.gmad import gmad_pairs
from factory.evaluation.methods import Methods
from factory.evaluation.scores import ScoredSplit
from factory.report.side_by_side import side_by_side
from factory.storage import Location


def write_competition(scored: ScoredSplit, methods: Methods, folder: Location, prefix: str) -> None:
    """Writes the gMAD pictures for every attacker and defender, and a JSON Lines index of them."""
    names = {m: f"{n}.{Location.of(m).name}" for n, m in enumerate(methods.names, 1)}
    lines = []
    for defender, attacker in permutations(methods.names, 2):
        for level, *indices in gmad_pairs(scored.scores[defender], scored.scores[attacker]):
            rows = scored.labels.take(indices).to_pylist()
            scores = [
                {m: scored.scores[m][index] * methods.sign(m) for m in (defender, attacker)}
                for index in indices
            ]
            captions = [
                [f"{end} by {attacker}", row["key"], *(f"{m}: {own[m]:.4g}" for m in own)]
                for end, row, own in zip(("best", "worst"), rows, scores, strict=True)
            ]
            words = prefix, names[attacker], "attacks", names[defender], f"level-{level}"
            picture = f"{file_name(words)}.png"
            (folder / picture).write(side_by_side(list(map(scored.dataset.image, rows)), captions))
            entry = {"picture": picture, "defender": defender, "attacker": attacker, "level": level}
            entry |= {"best": rows[0]["key"], "worst": rows[1]["key"]}
            lines.append(storable(json.dumps(entry)) + "\n")
    (folder / f"{prefix}-pairs.jsonl").write("".join(lines).encode())
