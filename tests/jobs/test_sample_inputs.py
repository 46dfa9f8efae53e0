"""The public sample inputs whose right result is no picture."""

import shutil
import subprocess

import pytest

from factory import Dataset
from tests.support import public_data, refusal, run, run_json, start


@pytest.mark.parametrize("prefix", ["", "zip://::"])
def test_an_archive_is_a_folder(prefix):
    assert len(run_json("score", f"{prefix}{public_data('inputs/archive.zip')}")) == 2


def test_a_piped_file_is_scored():
    file = public_data("inputs/piped.jpg")
    process = start("score", "/dev/stdin", stdin=subprocess.PIPE)
    process.stdin.buffer.write(file.read_bytes())
    score = float(process.communicate(timeout=400)[0].split()[0])
    assert score == pytest.approx(run_json("score", file)[0]["score"], abs=0.01)


def test_two_folders_are_paired():
    folders = (public_data(f"inputs/two-folders/{name}") for name in ("reference", "restored"))
    scores = [record["psnr"] for record in run_json("compare", *folders, "--metric", "psnr")]
    assert scores == pytest.approx([22.1361, 20.7551], abs=1e-4)


def test_nothing_else_is_perfect_against_a_flat_reference():
    files = public_data("inputs/flat-reference.png"), public_data("inputs/flat-reference-other.png")
    (record,) = run_json("compare", *files, "--metric", "vif", "--metric", "vif_dwt")
    assert max(record["vif"], record["vif_dwt"]) < 0.5


def test_raw_is_never_scored_as_its_preview():
    assert "camera raw" in refusal("score", public_data("inputs/raw-other-suffix.nrw"))


def test_build_takes_the_panorama_and_names_the_blank_and_the_raw_file(tmp_path):
    photos = tmp_path / "photos"
    photos.mkdir()
    for name in ("panorama.jpg", "flat-reference.png", "raw-other-suffix.nrw"):
        shutil.copy(public_data(f"inputs/{name}"), photos)
    log = run("build", photos, tmp_path / "set", "--recipe", "camera", "--sample", 1).output
    dataset = Dataset(tmp_path / "set")
    (reference,) = dataset.manifest.references
    assert reference.source == "panorama.jpg"
    assert min(dataset.reference(reference.id).shape[:2]) >= 176
    assert "blank" in log
    assert "camera raw" in log
