"""Assigns references to splits, so that the same content never appears in two splits."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from scipy.cluster.hierarchy import DisjointSet

from factory.basics.seeds import seed_for
from factory.dataset.manifest import SPLITS, Reference
from factory.recipes.schema import SplitShares


def split_references(
    references: Sequence[Reference],
    shares: SplitShares,
    seed: int,
    existing: Mapping[str, str],
    alike: Iterable[tuple[str, str]] = (),
) -> dict[str, str]:
    """Returns each reference's split. `alike` pairs share one; `existing` ones never change."""
    # A photograph that was edited in place still shows the same scene, so it keeps its split.
    of_source = {r.source: existing[r.id] for r in references if r.id in existing}
    settled = {r.id: of_source[r.source] for r in references if r.source in of_source}
    settled |= existing

    group = {reference.id: split_group(reference, shares) for reference in references}
    joined = DisjointSet(group.values())
    for first, second in alike:
        if first in group and second in group and not (first in existing and second in existing):
            joined.merge(group[first], group[second])
    leader = {member: min(members) for members in joined.subsets() for member in members}
    group = {name: leader[own] for name, own in group.items()}
    settled_groups = {group[name]: settled[name] for name in group if name in settled}
    of_group = assign_splits(group.values(), shares, seed, settled_groups)
    return {name: settled.get(name) or of_group[group[name]] for name in group}


def split_group(reference: Reference, shares: SplitShares) -> str:
    """Returns a key that is equal for references which must share a split."""
    folder = reference.source.rpartition("/")[0]
    return f"{folder}/" if folder and shares.by == "folder" else reference.id


def assign_splits(
    references: Iterable[str], shares: SplitShares, seed: int, existing: Mapping[str, str]
) -> dict[str, str]:
    """Keeps existing assignments. Each new reference joins the split most below its share."""
    wanted = {split: getattr(shares, split) for split in SPLITS if getattr(shares, split)}
    assigned = dict(existing)
    counts = Counter(assigned.values())
    for reference in sorted(
        set(references) - set(assigned), key=lambda r: seed_for(seed, r, "split")
    ):
        # An empty split comes first, so none is empty once there are enough references.
        split = max(
            wanted,
            key=lambda s: (not counts[s], round(wanted[s] * (len(assigned) + 1) - counts[s], 9)),
        )
        assigned[reference] = split
        counts[split] += 1
    return assigned
