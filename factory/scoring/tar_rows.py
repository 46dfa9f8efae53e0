"""What can only be said of a tar's rows at its end, since a sample's members may lie apart."""

from collections import Counter, defaultdict
from typing import Any

from factory.collection.samples import PassedOver
from factory.collection.tars import role_of, split_name
from factory.scoring.results import Row


class TarRows:
    def __init__(self) -> None:
        self._columns: dict[tuple[int, str], dict[str, Any]] = defaultdict(dict)  # by group, stem
        self._have_plain_member: set[int] = set()  # groups with a member such as KEY.json

    def note(self, other: PassedOver) -> None:
        if not other.member:
            return
        key, suffix = split_name(other.member)
        if "." not in suffix:
            self._have_plain_member.add(other.group)
        if other.columns:
            is_numbered = role_of(suffix) == role_of(suffix.rpartition(".")[2])
            self._columns[other.group, stem_of(other.member) if is_numbered else key] |= (
                other.columns
            )

    def complete(self, rows: list[Row]) -> None:
        """No key has two scores: images that share one go under their members' whole names."""
        images_of_key = Counter(row["image"] for row in rows)
        images_of_role = Counter(map(_group_and_role, rows))
        self._have_plain_member |= {
            row["group"] for row in rows if "." not in split_name(row["member"])[1]
        }
        for row in rows:
            group = row["group"]
            key, _ = split_name(row["member"])
            row["kept"] = self._columns.get((group, key), {}) | self._columns.get(
                (group, stem_of(row["member"])), {}
            )
            row["stands_alone"] = (
                images_of_role[_group_and_role(row)] > 1 and group not in self._have_plain_member
            )
            if images_of_key[row["image"]] > 1:
                row["image"] = row["member"]


def stem_of(member: str) -> str:
    """`x_0.25` of `x_0.25.jpg`."""
    return member.rpartition(".")[0] or member


def _group_and_role(row: Row) -> tuple[int, str]:
    return row["group"], role_of(stem_of(split_name(row["member"])[1]))
