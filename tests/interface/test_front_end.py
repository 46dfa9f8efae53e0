"""One function for each command, with typed keywords and an example that runs."""

import doctest
import inspect
import io
import subprocess
import sys
from functools import partial
from typing import get_args

import click
import numpy as np
import pytest
import torch
from PIL import Image, PngImagePlugin

import iqa_factory as iqa
import models
from factory.recipes.schema import Rule
from iqa_factory._settings import TrainingSettings
from jobs.cli import main
from jobs.help import describe_options
from jobs.options import options_of
from models.catalogue import ARCHITECTURES
from tests.support import photograph

# In the order in which their examples build on each other.
DOCUMENTED = "score load select compare Metric build fuse verify report evaluate publish download"
DOCUMENTED = [*DOCUMENTED.split(), "train", "export", "demo"]


@pytest.mark.parametrize("name", main.commands)
def test_each_option_of_a_command_is_a_documented_keyword_of_its_function(name):
    function = getattr(iqa, name)
    keywords = inspect.signature(function).parameters
    options = {each.name for each in main.commands[name].params if each.opts[0].startswith("--")}
    assert options - {"verbose", "as_json", "settings", *TrainingSettings.__annotations__} <= set(
        keywords
    )
    for keyword in keywords.values():
        assert f"{keyword.name}: " in function.__doc__
        assert keyword.kind != keyword.VAR_KEYWORD or "TrainingSettings" in str(keyword.annotation)


def test_a_new_keyword_with_its_description_is_a_whole_option(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text('''
def paint(wall, *, coats: Annotated[int, Flag("N", least=1)] = 2, on_result: Callable = None,
          colour: Literal["red", "blue"] | None = None, dry_run: bool = False):
    """Paints.

    Args:
        coats: How many times.
    """
''')
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(iqa._HOMES, "paint", "mine")
    command = click.Command("paint", params=options_of("paint", []))
    parse = partial(command.make_context, "paint")
    assert parse([]).params == {"coats": 2, "colour": None, "dry_run": False}
    given = parse(["--coats", "3", "--colour", "red", "--dry-run"]).params
    assert given == {"coats": 3, "colour": "red", "dry_run": True}
    for wrong in (["--coats", "0"], ["--colour", "green"]):
        with pytest.raises(click.BadParameter):
            parse(wrong)
    describe_options("paint", command.params[:1])
    assert command.params[0].help == "How many times."


def test_fuse_offers_every_rule():
    (option,) = (each for each in main.commands["fuse"].params if each.name == "rule")
    assert tuple(option.type.choices) == get_args(Rule)


def test_the_typed_settings_are_those_of_the_architectures():
    real = {
        key for name in ARCHITECTURES for key in type(ARCHITECTURES[name].settings({})).model_fields
    }
    assert set(TrainingSettings.__annotations__) == real


def test_the_docstrings_examples_run(example_files):
    assert set(main.commands) <= set(DOCUMENTED)
    runner = doctest.DocTestRunner()
    for name in DOCUMENTED:
        text = getattr(iqa, name).__doc__
        test = doctest.DocTestParser().get_doctest(text, {"iqa": iqa}, name, None, 0)
        assert test.examples
        assert not runner.run(test).failed


def test_a_picture_may_come_in_any_form(tmp_path):
    pixels = photograph()
    file = tmp_path / "a.png"
    Image.fromarray(pixels).save(file)
    content = file.read_bytes()
    tensor = torch.tensor(pixels).permute(2, 0, 1)
    forms = [
        tensor,
        tensor / 255,
        (tensor / 255).requires_grad_(),
        pixels / 255,
        pixels.astype(np.uint16) * 257,
        content,
        io.BytesIO(content),
        {"bytes": content, "path": "absent.png"},
        {"bytes": None, "path": str(file)},
    ]
    expected = models.load().score(pixels)
    assert iqa.score(forms, model=models.load()) == [expected] * len(forms)
    assert iqa.score(torch.stack([tensor / 255] * 2)) == [expected] * 2
    with file.open("rb") as stream:
        assert iqa.score(stream) == iqa.score(content) == iqa.score(forms[-1]) == expected
    noisy = (tensor / 255 + 0.001).clamp(0, 1)
    scores = iqa.compare(
        torch.stack([tensor] * 2), torch.stack([tensor / 255, noisy]), metric="psnr"
    )
    assert scores == [{"psnr": 100}, {"psnr": pytest.approx(60, abs=0.1)}]


@pytest.mark.parametrize(
    ("picture", "message"),
    [
        (torch.rand(3, 9, 9) * 255, "the range is ambiguous"),
        (torch.rand(3, 9, 9) * 2 - 1, "the range is ambiguous"),
        (np.full((9, 9, 3), np.nan), "the range is ambiguous"),
        (photograph().astype(np.uint16), "the range is ambiguous"),
        (torch.rand(3, 9, 3), "the layout is ambiguous"),
        (torch.rand(5, 9, 9), "expected the shape"),
        (np.zeros((9, 9, 3), int), "expected uint8, uint16 or floats"),
        ({"image": b""}, "must have `bytes` or `path`"),
        (io.StringIO("text"), "open as text"),
    ],
)
def test_what_could_mean_two_things_is_refused_by_name(picture, message):
    with pytest.raises(iqa.FactoryError, match=message):
        iqa.score(picture)


UNTOUCHED = """
import ctypes, logging, os, sys, warnings
import cv2  # which sets LD_LIBRARY_PATH
from PIL import Image, PngImagePlugin

class Watched(ctypes.CDLL):
    def __getattr__(self, name):
        assert name != "mallopt"
        return super().__getattr__(name)

def state():
    muted = [each for each in warnings.filters if "PIL" in str(each)]
    levels = [logging.getLogger(name).level for name in ("tifffile", "imagecodecs")]
    return Image.MAX_IMAGE_PIXELS, PngImagePlugin.MAX_TEXT_CHUNK, muted, levels, dict(os.environ)

ctypes.CDLL = Watched
del os.environ["ORT_DISABLE_TELEMETRY"]
Image.MAX_IMAGE_PIXELS = 1000
before = state()
import iqa_factory as iqa
print(iqa.score(sys.argv[1]))
assert state() == before
"""


def test_a_call_leaves_its_process_as_it_was_and_needs_no_change_to_it(tmp_path):
    facts = PngImagePlugin.PngInfo()
    facts.add_itxt("XML:com.adobe.xmp", " " * 2**21, zip=True)
    file = tmp_path / "a.png"
    Image.fromarray(photograph()).save(file, pnginfo=facts)
    result = subprocess.run([sys.executable, "-c", UNTOUCHED, file], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert float(result.stdout) == iqa.score(photograph())
