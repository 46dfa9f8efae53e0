"""Huge inputs, in a process that may use 3 GB of address space."""

import io
import resource
import subprocess
import sys
import tarfile
import zipfile
import zlib

import pytest
from PIL import Image

from factory.basics.errors import OutOfMemory
from factory.images import decoder
from factory.scoring import results
from factory.scoring.units import UnitScorer
from factory.storage import Location
from factory.storage.lease import exclusive
from models import load
from tests.containers import jpeg, write_files
from tests.support import ROOT, refusal, tar, unit_of

HUGE = 1_600_000_000


def zip_that_claims(name, start):
    """Inflating it for real would take minutes of the tests' time. It would be 1.6 GB."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, start + bytes(1 << 22))
        archive.getinfo(name).file_size = HUGE
        archive.writestr("z.jpg", jpeg(0))
    return stream.getvalue()


def write_sparse_tar(file, name, start):
    header = tarfile.TarInfo(name)
    header.size = HUGE
    with file.open("wb") as stream:
        stream.write(header.tobuf() + start)
        stream.seek(512 + HUGE)
        stream.write(tar({"z.jpg": jpeg(0)}))


def png_of_zeros(side):
    header = io.BytesIO()
    Image.new("1", (1, 1)).save(header, "PNG")

    def chunk(kind, body):
        return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)

    pixels = zlib.compress(bytes((side // 8 + 1) * side), 1)
    facts = chunk(b"IHDR", side.to_bytes(4) * 2 + header.getvalue()[24:29])
    return header.getvalue()[:8] + facts + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")


@pytest.mark.slow
def test_huge_members_and_pictures_are_named_and_the_rest_is_scored(tmp_path):
    files = {
        "image.zip": zip_that_claims("huge.jpg", jpeg(0)),
        "video.zip": zip_that_claims("huge.mp4", b""),
        "almost-a-bomb.png": png_of_zeros(14_000),
        "bomb.png": png_of_zeros(16_000),
    }
    write_files(tmp_path, files)
    write_sparse_tar(tmp_path / "image.tar", "huge.jpg", jpeg(0))
    write_sparse_tar(tmp_path / "video.tar", "huge.mp4", b"")
    result = subprocess.run(
        [sys.executable, ROOT / "jobs/score.py", tmp_path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3_072_000_000,) * 2),
        capture_output=True,
        text=True,
        check=False,
    )
    *errors, summary = result.stderr.replace(f"error: {tmp_path}/", "").splitlines()
    assert (result.returncode, summary) == (1, "passed over 2 .mp4 files")
    assert result.stdout.count("z.jpg") == 4
    out_of_memory = "almost-a-bomb.png: too large for the memory that this process may use"
    assert ("almost-a-bomb.png" in result.stdout) != (out_of_memory in errors)
    assert [line for line in errors if line != out_of_memory] == [
        "bomb.png: too large: 16000x16000 is over 200 megapixels",
        "image.tar/huge.jpg: too large: 1.49 GiB, and an image file may have 1 GiB",
        "image.zip/huge.jpg: too large: 1.49 GiB, and an image file may have 1 GiB",
    ]


def test_an_image_that_does_not_fit_costs_no_other_its_row_and_is_tried_again(
    tmp_path, monkeypatch
):
    def read_jpeg(content, max_side, real=decoder.read_jpeg):
        if content == jpeg(1):
            raise MemoryError
        return real(content, max_side)

    shard = Location.of(tmp_path / "a.tar")
    shard.write(tar({f"{n}.jpg": jpeg(n) for n in range(3)}))
    state = Location.of(tmp_path / "state")
    with exclusive(state) as lease:
        score = UnitScorer(load(), lease)
        with monkeypatch.context() as patch:
            patch.setattr(decoder, "read_jpeg", read_jpeg)
            outcome = score(unit_of(shard, state))
            with pytest.raises(OutOfMemory, match=r"1\.jpg"):
                decoder.load(shard.as_folder() / "1.jpg")
        assert (outcome.scored, outcome.is_done) == (2, False)
        assert outcome.unread[0].startswith("a/1.jpg: too large for the memory")
        unit = unit_of(shard, state)
        assert score(unit).scored == 1
    assert results.read_rows(unit.done)["score"].null_count == 0


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 5000, "a = " + "{a = " * 5000, "name" + ".a" * 5000 + " = 1", "#" * 2**21],
    ids=["arrays", "tables", "keys", "long"],
)
def test_a_deep_or_long_recipe_is_refused_by_name(text, tmp_path):
    file = tmp_path / "recipe.toml"
    file.write_text(text)
    line = refusal("build", tmp_path, tmp_path / "set", "--recipe", file, status=2)
    assert line.startswith(f"error: {file}: ")
    assert len(line) < 400
