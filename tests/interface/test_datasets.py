import pickle

import numpy as np
import pytest
import ray
import torch
from torch.utils.data import DataLoader, DistributedSampler

import iqa_factory as iqa
from factory.basics.console import ConsoleProgress
from factory.images.pixels import checksum
from tests.support import digests, wait_for


@pytest.fixture(scope="module")
def of_recipes(photos, recipe, tmp_path_factory):
    return iqa.build(photos, tmp_path_factory.mktemp("recipes"), recipe=recipe, store="recipes")


@pytest.fixture(params=["built", "webdataset", "parquet", "recipes"])
def any_dataset(request, built, published, of_recipes):
    return iqa.Dataset(({"built": built, "recipes": of_recipes.root} | published)[request.param])


def checksum_of(tensor):
    return checksum((tensor * 255).round().byte().permute(1, 2, 0).numpy())


def test_two_ranks_of_two_loader_workers_read_every_image_once(any_dataset):
    data = any_dataset.torch("train")
    seen = []
    for rank in (0, 1):
        sampler = DistributedSampler(data, 2, rank, shuffle=True)
        for images, labels in DataLoader(data, 7, sampler=sampler, num_workers=2):
            seen += zip(map(checksum_of, images), labels.tolist(), strict=True)
    rows = any_dataset.labels("train").to_pylist()
    expected = [(row["checksum"], float(np.float32(row["sqb"]))) for row in rows]
    assert seen != expected
    assert sorted(seen) == sorted(expected)


@pytest.mark.parametrize(("split", "sizes"), [("train", [38] * 3), ("test", [10, 9, 9])])
def test_a_stream_is_divided_evenly_among_ranks_and_loader_workers(
    any_dataset, split, sizes, monkeypatch
):
    stream = any_dataset.torch(split, streaming=True)
    seen = []
    monkeypatch.setenv("WORLD_SIZE", "3")
    for rank in range(3):
        monkeypatch.setenv("RANK", str(rank))
        samples = list(DataLoader(stream, None, num_workers=2))
        assert len(samples) == len(stream) == sizes[rank]
        seen += [(checksum_of(image), label.item()) for image, label in samples]
    rows = any_dataset.labels(split).to_pylist()
    assert set(seen) == {(row["checksum"], float(np.float32(row["sqb"]))) for row in rows}


def test_a_streams_epoch_reaches_persistent_workers_and_its_rank_spawned_ones(built, monkeypatch):
    stream = iqa.Dataset(built).torch("train", crop=8, streaming=True)
    loader = DataLoader(stream, 112, num_workers=1, persistent_workers=True)
    orders = []
    for epoch in (0, 1, 0):
        stream.set_epoch(epoch)
        orders += [labels.tolist() for _, labels in loader]
    assert orders[0] == orders[2] != orders[1]
    with monkeypatch.context() as patch:
        patch.setattr("iqa_factory._torch._rank_in_group", lambda: (1, 4))
        sent = pickle.dumps(stream)
    assert len(list(pickle.loads(sent))) == 28


@pytest.mark.usefixtures("ray_cluster")
def test_ray_data_reads_every_image_with_its_row(any_dataset):
    rows = any_dataset.ray("test").take_all()
    assert sorted(row["key"] for row in rows) == sorted(
        any_dataset.labels("test")["key"].to_pylist()
    )
    assert all(checksum(row["image"]) == row["checksum"] for row in rows)


@pytest.mark.usefixtures("ray_cluster")
def test_ray_data_reads_nothing_until_it_is_asked_and_then_in_several_tasks(dataset):
    (dataset / "shards").rename(dataset / "away")
    lazy = iqa.Dataset(dataset).ray()
    (dataset / "away").rename(dataset / "shards")
    assert lazy.materialize().num_blocks() > 1


def test_crops_are_random_only_for_training_and_follow_torchs_seed(built):
    dataset = iqa.Dataset(built)

    def crop(split, seed):
        torch.manual_seed(seed)
        return dataset.torch(split, crop=96)[0][0]

    assert crop("train", 0).equal(crop("train", 0))
    assert not crop("train", 0).equal(crop("train", 1))
    assert crop("test", 0).equal(dataset.torch("test")[0][0][:, 40:136, 48:144])
    assert dataset.torch(crop=300)[-1][0].shape == (3, 300, 300)


def test_build_is_the_command(of_recipes, built, photos, recipe, tmp_path):
    assert iqa.build(photos, tmp_path, recipe=recipe, dry_run=True).images == len(of_recipes)
    assert digests(iqa.build(photos, tmp_path, recipe=recipe) and tmp_path) == digests(built)


def test_train_finds_the_commands_run_finished_and_refuses_other_settings(built, trained):
    model = iqa.train(iqa.Dataset(built), trained, epochs=4, batch_size=9, step_epochs=3)
    image, _ = next(iqa.Dataset(built).samples())
    assert model.score(image) == iqa.score(image, model=trained)
    with pytest.raises(iqa.FactoryError, match="epochs was 4, now 5"):
        iqa.train(built, trained, epochs=5, batch_size=9, step_epochs=3)


@pytest.mark.slow
@pytest.mark.usefixtures("ray_cluster")
def test_an_interrupted_training_frees_the_ray_that_lives_on(built, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(ConsoleProgress, "stage", interrupt)  # at its first step
    with pytest.raises(KeyboardInterrupt):
        iqa.train(built, tmp_path, workers=1, epoch_steps=10**7, batch_size=2)
    wait_for(lambda: ray.available_resources().get("CPU") == ray.cluster_resources()["CPU"])
