"""`publish --references`."""

import numpy as np
import pytest
import torch
import webdataset

import iqa_factory as iqa
from tests.support import options, refusal, run, run_json


@pytest.fixture(scope="module", params=["webdataset", "parquet"])
def whole(built, request, tmp_path_factory):
    root = tmp_path_factory.mktemp("whole")
    run("publish", built, root, "--references", "--format", request.param, "--shard-size", "200kB")
    return root


def assert_has_the_references(root, built, split=None):
    ours, theirs = iqa.Dataset(built), iqa.Dataset(root)
    for name in set(ours.labels(split)["reference"].to_pylist()):
        assert np.array_equal(theirs.reference(name), ours.reference(name))


def test_they_are_read_in_place_downloaded_by_split_and_read_by_others(whole, built, tmp_path):
    run("verify", whole)
    assert_has_the_references(whole, built)
    run("download", whole, tmp_path, "--split", "test")
    assert [file.name[:5] for file in (tmp_path / "references").iterdir()] == ["test-"]
    assert_has_the_references(tmp_path, built, "test")
    shards = sorted(map(str, (whole / "references").iterdir()))
    assert len(shards) > 3
    for sample in webdataset.WebDataset(shards, shardshuffle=False):
        assert sample["png"] == (built / f"references/{sample['__key__']}.png").read_bytes()


def test_a_stream_from_s3_gives_each_image_the_same_crop_of_its_reference(whole, bucket):
    dataset = iqa.Dataset(bucket.hold(whole)["s3"])
    pairs = {}
    for image, row in dataset.samples("test"):
        pair = np.stack([image, dataset.reference(row["reference"])])[:, 40:136, 48:144]
        pairs[pair.tobytes()] = row["sqb"]
    for streaming in (False, True):
        samples = list(dataset.torch("test", 96, streaming, references=True))
        assert len(samples) == 28
        for *pair, label in samples:
            pixels = (torch.stack(pair) * 255).round().byte().permute(0, 2, 3, 1).numpy()
            assert pairs[pixels.tobytes()] == pytest.approx(label.item())


def test_a_full_reference_model_trains_and_is_evaluated_on_it(whole, built, tmp_path):
    brief = options(epochs=1, epoch_steps=1, batch_size=2, validation_images=3, test_images=2)
    run("train", whole, tmp_path, "--model", "diqam-fr", *brief, *options(patches=1))
    ours, theirs = (run_json("evaluate", root, "--method", "psnr")[0] for root in (built, whole))
    for figure in ("srcc", "d_test", "l_test", "p_test"):
        assert theirs[figure] == pytest.approx(ours[figure])


def test_they_reach_the_hub(built, hub):
    run("publish", built, "hf://datasets/a/b", "--references")
    assert_has_the_references("hf://datasets/a/b", built)


def test_without_them_the_option_is_named(published, built):
    with pytest.raises(iqa.FactoryError, match="made without --references"):
        iqa.Dataset(published["parquet"]).torch(references=True)
    again = "publish", built, published["parquet"], "--format", "parquet", "--references"
    assert "holds another publication" in refusal(*again)
