"""The style that all plots share. Figures are made without pyplot, so they need no display."""

import io
import warnings
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK = "#2b5c8a"
ACCENT = "#c8553d"

# Labels contain names from the user, so a dollar sign must not start a formula.
_STYLE: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
}


def styled() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_STYLE)


def new_plot(width: float = 5.0, height: float = 3.4) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.add_subplot()


def to_png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # glyphs that the font lacks
        figure.savefig(stream, format="png", dpi=160)
    return stream.getvalue()
