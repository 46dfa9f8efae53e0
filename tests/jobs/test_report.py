import html.parser
import shutil

import numpy as np
import pytest

from factory.images import content
from tests.support import run, write_photographs


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_names_stay_text(dataset, photos, recipe, rated, tmp_path):
    source = write_photographs(shutil.copytree(photos, tmp_path / "more"), [6])
    (source / "photo 6.png").rename(source / '<script>"$x^$".png')
    (source / "<img src=x onerror=alert(1)>.jpg").write_bytes(b"")
    run("build", source, dataset, "--recipe", recipe)
    run("fuse", dataset, "--anchor", rated)
    run("report", dataset)

    page = Page(dataset / "report.html")
    assert not {"script", "link", "a"} & {tag for tag, _ in page.tags}
    sources = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert all(source.startswith("data:image/") for source in sources)
    assert len(sources) == 5 + 2 * 7 + 2 * 6 + 4 * 4  # plots, disputed pairs, softest, strips
    for text in ('<script>"$x^$".png', "<img src=x onerror=alert(1)>.jpg", "196 distorted images"):
        assert text in page.text


def test_one_reference_with_one_image_still_has_a_report(recipe, tmp_path):
    run(
        "build",
        write_photographs(tmp_path / "in", [5]),
        tmp_path / "out",
        "--recipe",
        recipe,
        "--sample",
        1,
    )
    run("report", tmp_path / "out", "--out", tmp_path / "page.html")
    assert "1 distorted images" in Page(tmp_path / "page.html").text


def test_content_descriptors_by_hand():
    ramp = np.broadcast_to(np.arange(0, 30, 3, dtype=np.uint8)[:, None], (8, 10, 3))
    assert (content.spatial_information(ramp), content.colourfulness(ramp)) == (24, 0)
    red_and_black = np.array([[[200, 0, 0], [0, 0, 0]]], np.uint8)
    assert content.colourfulness(red_and_black) == pytest.approx(1.3 * np.hypot(100, 50))
