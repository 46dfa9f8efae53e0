"""What the web holds: bars, grey pictures, pages, and pictures whose scores mean little."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import models
from factory import images
from factory.distortions.catalogue import DISTORTIONS
from models.parts.borders import without_borders
from release.web_pictures import letterboxed
from tests.containers import scored, write_files
from tests.support import photograph, public_data, run, run_json


@given(
    st.integers(0, 11),
    st.tuples(*[st.integers(1, 90)] * 2) | st.just((0, 0)),
    st.tuples(*[st.integers(1, 90)] * 2) | st.just((0, 0)),
    st.sampled_from([0, 255]),
)
def test_bars_and_frames_are_cut_off_exactly(number, rows, columns, colour):
    picture = photograph(number).clip(20, 235)
    padded = np.pad(picture, (rows, columns, (0, 0)), constant_values=colour)
    assert np.array_equal(without_borders(padded), without_borders(picture))


def test_what_is_no_bar_stays():
    picture = photograph(0)
    cut_off = np.vstack([picture[:80], np.full_like(picture[80:], 128)])
    fading = (picture * np.hanning(len(picture))[:, None, None] ** 2).astype(np.uint8)
    for kept in (picture, cut_off, fading, np.zeros_like(picture), picture[:1, :1]):
        assert without_borders(kept).shape == kept.shape


def test_bars_hardly_move_a_score_and_photo_1_is_as_it_was():
    pairs = [letterboxed(photograph(n, 330, 270), c) for n in range(3) for c in ("white", "black")]
    default = models.load()
    former = models.load("photo-1")
    assert np.median([abs(default.score(a) - default.score(b)) for a, b in pairs]) < 3
    assert former.file.identity()["weights"] == "20583ea0a5aeef0b"
    assert former.score(photograph()) == pytest.approx(99.431, abs=0.01)


def saved(frames, kind, **options):
    stream = io.BytesIO()
    first, *rest = map(Image.fromarray, frames)
    first.save(
        stream, kind, **({"save_all": True, "append_images": rest} if rest else {}), **options
    )
    return stream.getvalue()


def logo(colour):
    picture = np.zeros((100, 200, 4), np.uint8)
    picture[30:70, 20:180] = (colour, colour, colour, 255)
    return picture


FADE_IN = [np.zeros_like(photograph()), photograph()]
GREY = np.full_like(photograph(), 128)
NOTES = {
    "small.png": (saved([photograph(0, 16, 16)], "PNG"), "too small to judge: 16x16"),
    "white-logo.png": (saved([logo(255)], "PNG"), "transparent"),
    "white-logo.webp": (saved([logo(250)], "WEBP"), "transparent"),
    "black-logo.png": (saved([logo(0)], "PNG"), None),
    "blank.jpg": (saved(FADE_IN[:1], "JPEG"), "blank"),
    "cut-off.jpg": (saved([np.vstack([photograph(), GREY])], "JPEG"), "cut off"),
    "turned.png": (saved([np.hstack([GREY, photograph()])], "PNG"), "cut off"),
    "grey-bars.png": (saved([np.vstack([GREY, photograph(), GREY])], "PNG"), None),
    "still.gif": (saved(FADE_IN[1:], "GIF"), None),
    **{
        f"fade.{kind}": (saved(FADE_IN, kind), "animated")
        for kind in ("gif", "png", "webp", "avif")
    },
}


@pytest.mark.parametrize("name", NOTES)
def test_a_note_says_why_a_score_means_little(name):
    content, start = NOTES[name]
    note = images.decode_to_view(content, name, 768).note
    assert note.startswith(start) if start else note is None


@pytest.mark.parametrize("kind", ["JPEG", "BMP"])
def test_noise_that_scaling_hides_gets_a_note(kind):
    clean = np.pad(photograph(0, 400, 400), ((0, 800), (0, 2800), (0, 0)), "symmetric")
    noisy = DISTORTIONS["noise"].apply(clean, 25, 0)

    def note(image, max_side=768):
        return images.decode_to_view(saved([image], kind), "", max_side).note

    assert note(noisy).startswith("scaled down: it was judged at 1/4 of its size")
    assert note(clean) is None
    assert note(noisy, max_side=0) is None


def test_the_notes_reach_the_table_and_the_terminal(tmp_path):
    folder = write_files(tmp_path / "in", {name: each[0] for name, each in NOTES.items()})
    rows, log = scored(folder, out=tmp_path / "scores.parquet")
    assert [row["note"] for row in rows] == [each.get("note") for each in run_json("score", folder)]
    assert "10 scores may mean little" in log
    assert "small.png: too small to judge" in run("score", folder).stderr


@pytest.mark.parametrize("path", ["thumbnail", "fade-in.gif", "white-logo.png"])
def test_the_public_cases_have_notes(path):
    assert all(record["note"] for record in run_json("score", public_data(f"collections/{path}")))


def by_name(folder):
    records = run_json("score", public_data(f"collections/{folder}"), "--faults")
    return {record["image"].rpartition("/")[2].partition(".")[0]: record for record in records}


@pytest.mark.parametrize(
    ("folder", "before", "after", "fault", "most"),
    [("grey", "colour", "grey", "colour", 5), ("letterbox", "bare", "padded", "exposure", 3)],
)
def test_grey_and_bars_cost_little_and_add_no_fault(folder, before, after, fault, most):
    found = by_name(folder)
    pairs = [(found[f"{n}-{before}"], found[f"{n}-{after}"]) for n in range(8)]
    assert np.median([a["score"] - b["score"] for a, b in pairs]) <= most
    assert np.median([b["faults"][fault] - a["faults"][fault] for a, b in pairs]) <= 5


@pytest.mark.parametrize("folder", ["document", "screenshot"])
def test_clean_pages_score_high_and_above_their_copies(folder):
    scores = {name: record["score"] for name, record in by_name(folder).items()}
    assert np.median([scores[f"{n}-clean"] for n in range(12, 18)]) >= 80
    for n in range(12, 18):
        assert scores[f"{n}-clean"] > max(scores[f"{n}-blurred"], scores[f"{n}-jpeg8"])
