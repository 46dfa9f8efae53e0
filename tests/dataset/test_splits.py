from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from factory.dataset.manifest import Reference
from factory.dataset.splits import assign_splits, split_references
from factory.recipes.schema import SplitShares

SHARES = {"train": 0.6, "validation": 0.2, "test": 0.2}


def names(count):
    return [f"reference{n}" for n in range(count)]


@given(st.integers(3, 400), st.integers(0, 9))
def test_shares_are_met_and_no_split_is_empty(count, seed):
    sizes = Counter(assign_splits(names(count), SplitShares(), seed, {}).values())
    assert len(sizes) == 3
    assert all(abs(sizes[split] - share * count) < 1 for split, share in SHARES.items())
    assert count % 5 or sizes["test"] == sizes["validation"] == count // 5


@given(st.integers(1, 50), st.integers(0, 50))
def test_new_references_leave_the_old_where_they_are(first, more):
    before = assign_splits(names(first), SplitShares(), 0, {})
    after = assign_splits(reversed(names(first + more)), SplitShares(), 0, before)
    assert before.items() <= after.items()
    at_once = assign_splits(names(first + more), SplitShares(), 0, {})
    assert Counter(after.values()) == Counter(at_once.values())


def test_a_share_of_nothing_gets_nothing():
    shares = SplitShares(train=0.9, validation=0.1, test=0)
    assert set(assign_splits(names(9), shares, 0, {}).values()) == {"train", "validation"}


def references(sources):
    facts = {"width": 1, "height": 1, "spatial_information": 0, "colourfulness": 0}
    return [Reference(id=s.replace("/", "-"), source=s, **facts) for s in sources]


def test_by_folder_a_folders_photographs_stay_together_even_when_added_later():
    shares = SplitShares(by="folder")
    sources = [f"{f}/{n}" for n in range(3) for f in "abcdefghij"]
    before = split_references(references(sources[:20]), shares, 0, {})
    after = split_references(references(sources), shares, 0, before)
    assert before.items() <= after.items()
    assert len({(name[0], split) for name, split in after.items()}) == 10
    assert Counter(after.values()) == {"train": 18, "validation": 6, "test": 6}


def test_by_photograph_folders_do_not_matter():
    found = references([f"one/{n}" for n in range(10)])
    plain = assign_splits([reference.id for reference in found], SplitShares(), 0, {})
    assert split_references(found, SplitShares(), 0, {}) == plain


def test_a_picture_that_is_like_two_stored_ones_moves_neither():
    existing = {"a": "train", "b": "test"}
    alike = [("a", "c"), ("b", "c"), ("c", "d")]
    after = split_references(references("abcd"), SplitShares(), 0, existing, alike)
    assert existing.items() <= after.items()
    assert after["c"] == after["d"] != "validation"
