"""The order of an epoch."""

from itertools import islice

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from factory.dataset.shuffling import Shuffler
from models.data.blocks import blocks_of, shuffled_batches
from models.data.splits import Split


@st.composite
def shufflers(draw):
    shards = draw(st.lists(st.integers(1, 300), min_size=1, max_size=6))
    if draw(st.booleans()):
        return Shuffler(sum(shards), draw(st.sampled_from([1, 8, 64])))
    groups = np.concatenate([100 * n + np.arange(size) // 32 for n, size in enumerate(shards)])
    return Shuffler(sum(shards), 32, np.unique(groups, return_inverse=True)[1])


def planned(shuffler, lanes, steps, seed=0):
    batches = shuffled_batches(shuffler, lanes, np.random.default_rng(seed))
    return np.concatenate([block.images[..., 0] for block in blocks_of(batches, steps)])


@given(shufflers(), st.integers(1, 60))
def test_a_pass_shows_no_image_twice_and_leaves_less_than_a_batch(shuffler, lanes):
    lanes = min(lanes, shuffler.count)
    batches = planned(shuffler, lanes, range(shuffler.count // lanes))
    assert batches.shape == (shuffler.count // lanes, lanes)
    assert len(np.unique(batches)) == batches.size


@given(shufflers(), st.integers(0, 70), st.integers(1, 70))
def test_an_epoch_resumes_at_any_step(shuffler, done, left):
    lanes = min(7, shuffler.count)
    end = done + left
    whole = planned(shuffler, lanes, range(end))
    assert np.array_equal(planned(shuffler, lanes, range(done, end)), whole[done:])
    batches = shuffled_batches(shuffler, lanes, np.random.default_rng(0))
    assert next(blocks_of(batches, range(done, end))).first_step == done


def test_no_image_is_left_over_in_every_pass():
    for shuffler in (Shuffler(100), Shuffler(100, 32, np.arange(100) // 32)):
        assert len(np.unique(planned(shuffler, 16, range(6 * 12)))) == 100


def test_a_batch_mixes_as_many_references_as_a_full_shuffle_would():
    references = 300
    each = 968
    lanes = 50
    batches = planned(Shuffler(references * each), lanes, range(500)) // each
    by_chance = references * (1 - (1 - 1 / references) ** lanes)
    assert np.mean([len(set(batch)) for batch in batches]) > 0.98 * by_chance


def test_passes_and_seeds_differ():
    first, second = islice(shuffled_batches(Shuffler(64), 8, np.random.default_rng(0)), 2)
    assert not np.array_equal(first, second)
    assert not np.array_equal(first[..., 0], planned(Shuffler(64), 8, range(8), seed=1))


def test_a_large_split_is_sampled_in_runs_and_stays_in_one_piece():
    references = np.arange(100_000) // 1000
    data = Split(pa.table({"reference": references.astype(str), "shard": references}), images=None)
    sample = data.sample_runs(5000, seed=0)
    assert len(set(sample)) == 5000
    assert np.count_nonzero(np.diff(sample) > 1) <= 5000 / 8
    assert len(set(references[sample])) > 95
    assert data.share_of_references(0.9, seed=0).labels["shard"].num_chunks == 1
