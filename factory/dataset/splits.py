"""Divides references among the splits, so that no picture's content is in two."""

from collections import Counter
from collections.abc import Iterable, Mapping

from factory.recipes.schema import Splits
from factory.seeds import seed_for


def assign_splits(
    references: Iterable[str], shares: Splits, seed: int, existing: Mapping[str, str]
) -> dict[str, str]:
    """Existing assignments stay. Each new reference goes to the split that lags most."""
    wanted = {split: share for split, share in shares.model_dump().items() if share}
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
