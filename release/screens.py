"""Flawless screenshots to learn from: web pages, feeds, dialogs and print, in many fonts and sizes.

A model that has seen only photographs takes their flat grounds and hard edges for damage.
"""

import html
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from factory.basics.seeds import seed_for
from factory.images.pixels import Pixels
from release.browser import Window, files_of, screenshots, scrolled
from release.scenes import greyed

SITES = (
    *("python3.11-doc", "git-doc", "apache2-doc", "postgresql-doc-15", "sqlite3-doc"),
    *("gimp-help-en", "python-django-doc", "libjs-bootstrap5-doc", "mkdocs-doc", "libeigen3-doc"),
)
FONTS = (
    *("Liberation Serif", "Liberation Sans", "Liberation Mono", "DejaVu Sans", "DejaVu Serif"),
    *("Noto Sans", "Noto Serif", "Inter", "Roboto", "Cantarell", "EB Garamond", "Fira Code"),
)
_ZOOMS = (1, 1, 1, 1.25, 1.5, 2, 2, 3)
_DARK = "html { background: white; filter: invert(0.9) hue-rotate(180deg) }"
_CONTROLS = (
    "<input type=range value={number}>",
    "<input type=checkbox checked>",
    "<input type=radio checked>",
    '<input size=12 value="{word}">',
    "<select><option>{word}</select>",
    "<button>{word}</button>",
    "<progress max=100 value={number}></progress>",
    "<span>{number}</span>",
)


def screens(batch: int, pictures: Sequence[Path]) -> Iterator[Pixels]:
    """Nine screenshots, which depend only on the arguments and the installed packages."""
    rng = np.random.default_rng(seed_for(batch, "screens"))
    zoom = _ZOOMS[batch % len(_ZOOMS)]
    kinds = [_site] * 4 + [partial(_feed, pictures)] + [_dialog] * 2 + [_print] * 2
    windows = []
    for kind in kinds:
        long = np.exp(rng.uniform(np.log(480 * zoom), np.log(2200))) / zoom
        sides = round(long), round(long * rng.uniform(0.5, 0.8))
        is_upright = rng.random() < 0.2
        windows.append(Window(kind(rng), *(sides[::-1] if is_upright else sides)))
    for kind, shot in zip(kinds, screenshots(windows, zoom), strict=True):
        is_scan = kind is _print and rng.random() < 0.3  # scanners often keep one bit a pixel
        yield np.where(greyed(shot) > 150, 255, 0).astype(np.uint8) if is_scan else shot


def _site(rng: np.random.Generator) -> str:
    pages = files_of(str(rng.choice(SITES)), ".html")
    style = f"* {{ font-family: '{rng.choice(FONTS)}' !important }}" * (rng.random() < 0.4)
    style += _DARK * (rng.random() < 0.25)
    return scrolled(pages[rng.integers(len(pages))], max(rng.uniform(-0.5, 1), 0), style)


def _feed(pictures: Sequence[Path], rng: np.random.Generator) -> str:
    """Cards with photographs, charts and messages."""

    def colour() -> str:
        return f"hsl({rng.integers(360)} 65% {rng.integers(35, 75)}%)"

    def chart() -> str:
        heights = 50 + rng.normal(0, 7, (rng.integers(1, 4), 21)).cumsum(1)
        lines = (" ".join(f"{10 * x},{y:.1f}" for x, y in enumerate(own)) for own in heights)
        drawn = "".join(f'<polyline points="{line}" stroke="{colour()}"/>' for line in lines)
        axes = '<path d="M0 0V99H200" stroke=gray />'
        return f'<svg viewBox="0 0 200 100" fill=none>{axes}{drawn}</svg>'

    def card() -> str:
        file = pictures[int(rng.integers(len(pictures)))]
        picture = f'<img src="{file.resolve().as_uri()}">'
        ground = rng.choice(["#8881", "#8883", colour()], p=[0.4, 0.4, 0.2])
        top = rng.choice([picture, chart(), "", ""])
        return f'<p style="background: {ground}">{top}{_words(rng, int(rng.integers(2, 16)))}</p>'

    return f"""<!doctype html><style>
html {{ color-scheme: {rng.choice(["dark", "light", "light"])} }}
body {{ columns: {rng.integers(160, 420)}px; font: {rng.integers(12, 19)}px '{rng.choice(FONTS)}' }}
p {{ padding: .7em; break-inside: avoid; border-radius: {rng.integers(20)}px }}
img {{ display: block; width: min(100%, 256px) }}
</style>{"".join(card() for _ in range(40))}"""


def _dialog(rng: np.random.Generator) -> str:
    is_dark = rng.random() < 0.5
    hue = rng.integers(360)

    def shade(dark: bool) -> str:
        lightness = rng.uniform(5, 28) if dark else rng.uniform(88, 104)
        return f"hsl({hue} {rng.choice([0, 0, 10, 40])}% {lightness:.0f}%)"

    def row() -> str:
        control = rng.choice(_CONTROLS).format(word=_words(rng, 1), number=rng.integers(100))
        return f"<p><span>{_words(rng, int(rng.integers(1, 4)))}</span>{control}</p>"

    ground = rng.choice([shade(True), shade(False), f"linear-gradient(hsl({hue} 60% 55%), navy)"])
    return f"""<!doctype html><style>
html {{ height: 100%; background: {ground}; color-scheme: {"dark" if is_dark else "light"} }}
body {{ position: fixed; inset: {rng.integers(12)}%; margin: 0; padding: 2% 4%; overflow: hidden;
  display: flex; flex-direction: column; justify-content: space-around;
  background: {shade(is_dark)}; border-radius: {rng.integers(16)}px;
  box-shadow: 0 2px {rng.choice([0, 12, 30])}px #0006; accent-color: hsl({hue} 80% 50%);
  font: {rng.integers(11, 22)}px '{rng.choice(FONTS)}' }}
p {{ display: flex; justify-content: space-between; align-items: center; margin: 0; padding: .4em;
  background: {rng.choice(["none", shade(is_dark)])};
  border-bottom: {rng.integers(2)}px solid #8886 }}
</style><b>{_words(rng, 2)}</b>{"".join(row() for _ in range(rng.integers(2, 10)))}"""


def _print(rng: np.random.Generator) -> str:
    """A page of a book, large print, a slide or a terminal."""
    plain = ("black", "white")
    colours = [plain, plain, plain, ("#222", "#f6f1e4"), ("#ddd", "#111"), ("white", "#235")]
    ink, paper = colours[rng.integers(len(colours))]
    size = np.exp(rng.uniform(np.log(10), np.log(56)))
    text = "".join(f"<p>{_words(rng, int(rng.integers(4, 90)))}</p>" for _ in range(24))
    return f"""<!doctype html><body style="margin: {rng.integers(1, 10)}%; color: {ink};
background: {paper}; font: {size:.0f}px/{rng.uniform(1.1, 1.8):.2f} '{rng.choice(FONTS)}';
width: {rng.integers(60, 92)}%; text-align: {rng.choice(["left", "justify"])}">{text}"""


def _words(rng: np.random.Generator, count: int) -> str:
    """Some consecutive words of PostgreSQL's manual."""
    pages = files_of("postgresql-doc-15", ".html")
    text = re.sub(r"<[^>]*>", " ", pages[rng.integers(len(pages))].read_text())
    words = re.findall(r"[A-Za-z0-9][A-Za-z0-9,.]+", html.unescape(text))
    return " ".join(words[rng.integers(max(len(words) - count, 1)) :][:count])
