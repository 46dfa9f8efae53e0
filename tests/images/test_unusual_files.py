import io
import struct
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from factory import Dataset, images
from factory.basics.errors import BadImage
from factory.distortions.encodings import pillow_encode
from factory.metrics import Scorer
from tests.support import (
    DATA,
    ROOT,
    photograph,
    public_data,
    refusal,
    run,
    run_json,
    write_photographs,
)

X = photograph(1, 96, 64)
VIDEO = b"\0\0\0\x18ftypmp42" + np.random.default_rng(0).bytes(20_000)
JPEGS = {
    "baseline": pillow_encode(X, "JPEG"),
    "progressive": pillow_encode(X, "JPEG", progressive=True),
    "restarts": pillow_encode(X, "JPEG", restart_marker_rows=1),
}
# It is drawn as browsers show it. Adobe's programs turn it, and so do we.
EXPECTED = [f.name for f in sorted(DATA.glob("inputs/*.expected.png")) if "xmp" not in f.name]


def tiff(*pages, **options):
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream, **options) as file:
        for samples, own in pages:
            file.write(samples, **own)
    return stream.getvalue()


# Without any such file, "*" makes one test, which is skipped with the reason.
@pytest.mark.parametrize("name", [name.partition(".")[0] for name in EXPECTED] or ["*"])
def test_a_file_gives_what_a_viewer_shows(name):
    expected = public_data(f"inputs/{name}.expected.png")
    pattern = f"inputs/{name}.*"
    (file,) = [f for f in DATA.glob(pattern) if "expected" not in f.name] or [public_data(pattern)]
    if "pq" in file.name:
        assert "HDR" in refusal("score", file)
    else:
        error = np.abs(images.load(file) - images.load(expected).astype(int)).mean()
        assert error < (2 if file.suffix in (".jxl", ".heic", ".HIF", ".jpg") else 1)


@pytest.mark.parametrize("kind", JPEGS)
@pytest.mark.parametrize("tail", [b"", VIDEO, bytes(999)], ids=["nothing", "video", "zeros"])
def test_a_jpeg_may_lack_its_end_marker_but_no_pixels(kind, tail):
    whole = JPEGS[kind]
    assert np.array_equal(images.decode(whole[:-2] + tail), images.decode(whole))
    assert np.array_equal(images.decode(whole + tail), images.decode(whole))
    markers = [whole.rfind(marker) for marker in (b"\xff\xda", b"\xff\xd1", b"\xff\xc4")]
    for length in (*(n for n in markers if n > 0), *range(700, len(whole) - 8, 37)):
        with pytest.raises(BadImage, match="truncated"):
            images.decode(whole[:length] + tail)


def test_an_orientation_in_xmp_is_applied():
    content = pillow_encode(X, "JPEG", xmp=b'<rdf:Description tiff:Orientation="6"/>')
    assert np.array_equal(images.decode(content), np.rot90(images.decode(JPEGS["baseline"]), -1))


@given(st.sampled_from([(768, 512), (800, 1600), (770, 513), (64, 3000)]), st.integers(40, 400))
def test_a_jpeg_that_is_reduced_as_it_is_decoded_looks_the_same(size, max_side):
    content = pillow_encode(np.tile(X, (47, 9, 1))[: size[1], : size[0]], "JPEG", subsampling=0)
    quick, full_size, _ = images.decode_to_view(content, "", max_side)
    slow = images.at_viewing_size(images.decode(content), max_side)
    assert (full_size, max(quick.shape[:2]), quick.shape) == (size, max_side, slow.shape)
    assert np.abs(quick - slow.astype(int)).mean() < 0.7


def test_a_tiffs_preview_is_passed_over_and_raw_is_known_by_its_content():
    preview = X[::4, ::4], {"subfiletype": 1}
    assert np.array_equal(images.decode(tiff(preview, (X, {}))), X)
    sensor = X[..., 1].astype("u2"), {"photometric": "cfa"}
    raws = [tiff((X, {"subifds": 1}), sensor), b"II*\0\x10\0\0\0CR\x02\0", b"FUJIFILMCCD-RAW "]
    for content in raws:
        with pytest.raises(BadImage, match="camera raw"):
            images.decode(content, "picture.tif")


def test_a_big_endian_bigtiff_may_hold_a_jpeg_or_a_palette():
    big = {"bigtiff": True, "byteorder": ">"}
    assert (
        np.abs(images.decode(tiff((X, {"compression": "jpeg"}), **big)) - X.astype(int)).mean() < 3
    )
    palette = {"colormap": np.arange(256, dtype="u2")[None].repeat(3, 0) * 257}
    assert np.array_equal(images.decode(tiff((X[..., 0], palette), **big))[..., 2], X[..., 0])


def test_a_bmp_may_have_any_masks():
    words = (X.astype("<u4") << np.array([1, 21, 11], "<u4")).sum(-1, dtype="<u4")
    header = struct.pack("<IiiHHI20x3I", 40, 96, -64, 1, 32, 3, 255 << 1, 255 << 21, 255 << 11)
    content = b"BM" + struct.pack("<III", 0, 0, 66) + header + words.tobytes()
    assert np.array_equal(images.decode(content), X)


def test_what_is_valid_but_unsupported_is_called_that():
    hierarchical = JPEGS["baseline"].replace(b"\xff\xc0", b"\xff\xc5", 1)
    one_row = {"rowsperstrip": 64}
    jbig = tiff((X, one_row)).replace(b"\3\1\3\0\1\0\0\0\1\0", b"\3\1\3\0\1\0\0\0\x09\0")
    for content in (hierarchical, jbig):
        with pytest.raises(BadImage, match=r"^unsupported kind"):
            images.decode(content)


def test_a_flat_reference_gives_a_perfect_vif_only_to_itself():
    flat = np.full((80, 80, 3), 90, np.uint8)
    scorer = Scorer(flat, ["vif", "vif_dwt"])
    assert scorer.score(flat) == {"vif": 1, "vif_dwt": 1}
    assert scorer.score(photograph(0, 80, 80)) == {"vif": 0, "vif_dwt": 0}
    assert max(scorer.score(flat + 50).values()) < 0.2


@pytest.fixture(params=["zip", "tar", "tar.gz"])
def archive(request, tmp_path):
    folder = write_photographs(tmp_path / "in", range(2))
    file = tmp_path / f"a.{request.param}"
    if request.param == "zip":
        with zipfile.ZipFile(file, "w") as packed:
            for photo in folder.iterdir():
                packed.write(photo, f"in/{photo.name}")
    else:
        with tarfile.open(file, "w:gz" if request.param == "tar.gz" else "w") as packed:
            packed.add(folder, "./in")
    return file


def test_an_archive_is_scored_as_a_folder_and_a_cut_one_is_named(archive, monkeypatch):
    monkeypatch.chdir(archive.parent)
    scores = [record["score"] for record in run_json("score", "in")]
    assert run_json("score", archive.name) == [
        {"image": f"{archive.name}/in/photo {n}.png", "score": scores[n]} for n in (0, 1)
    ]
    chained = f"{archive.name[2:5]}://::{archive.name}"
    assert [record["score"] for record in run_json("score", chained)] == scores
    archive.write_bytes(archive.read_bytes()[:-20_000])
    assert "is cut off" in refusal("score", chained)


def test_an_archive_is_built_from(archive, tmp_path):
    run("build", archive, tmp_path / "set", "--recipe", "camera", "--sample", 1)
    sources = Dataset(tmp_path / "set").labels()["source"].to_pylist()
    assert sorted(sources) == ["in/photo 0.png", "in/photo 1.png"]


def test_a_pipe_is_scored():
    command = [sys.executable, ROOT / "jobs/score.py", "/dev/stdin"]
    output = subprocess.run(command, input=JPEGS["baseline"], capture_output=True, check=True)
    assert output.stdout.split()[1:] == [b"/dev/stdin"]


@given(st.integers(176, 400), st.integers(1100, 4000))
def test_a_panorama_keeps_the_least_side(height, width):
    scaled = images.fit_within(np.zeros((height, width, 3), np.uint8), 1024, 176)
    assert len(scaled) == 176 or (len(scaled) > 176 and scaled.shape[1] == 1024)
