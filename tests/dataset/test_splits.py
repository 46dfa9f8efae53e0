from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from factory.dataset.splits import assign_splits
from factory.recipes.schema import Splits


def names(count):
    return [f"reference{n}" for n in range(count)]


@given(st.integers(3, 400), st.integers(0, 9))
def test_shares_are_met_and_no_split_is_empty(count, seed):
    sizes = Counter(assign_splits(names(count), Splits(), seed, {}).values())
    assert len(sizes) == 3
    assert all(abs(sizes[split] - share * count) < 1 for split, share in Splits())
    assert count % 5 or sizes["test"] == sizes["validation"] == count // 5


@given(st.integers(1, 50), st.integers(0, 50))
def test_new_references_leave_the_old_where_they_are(first, more):
    before = assign_splits(names(first), Splits(), 0, {})
    after = assign_splits(reversed(names(first + more)), Splits(), 0, before)
    assert before.items() <= after.items()
    at_once = assign_splits(names(first + more), Splits(), 0, {})
    assert Counter(after.values()) == Counter(at_once.values())


def test_a_share_of_nothing_gets_nothing():
    shares = Splits(train=0.9, validation=0.1, test=0)
    assert set(assign_splits(names(9), shares, 0, {}).values()) == {"train", "validation"}
