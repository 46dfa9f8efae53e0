"""The report's plots, as PNG files."""

import math
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull, QhullError

from factory.dataset.manifest import Reference
from factory.report.figures import ACCENT, INK, new_plot, to_png
from factory.report.statistics import BoxPlot


def histogram(counts: np.ndarray, of: str = "Label") -> bytes:
    figure, axes = new_plot()
    axes.stairs(counts, np.arange(101), fill=True, color=INK)
    axes.set(xlabel=of, ylabel="Images", xlim=(0, 100))
    return to_png(figure)


def shares_kept(kept: np.ndarray) -> bytes:
    """Plots the share that each threshold keeps. `kept[n]` counts the scores of at least n."""
    figure, axes = new_plot()
    axes.plot(np.append(kept, 0) * 100 / max(kept[0], 1), color=INK)
    axes.grid(color="0.9")
    axes.set(xlabel="Threshold", ylabel="Images kept, %", xlim=(0, 100), ylim=(0, 101))
    return to_png(figure)


def content(references: Sequence[Reference]) -> bytes:
    """Plots the references' spatial information against colourfulness, with their convex hull."""
    figure, axes = new_plot()
    points = np.array([(r.colourfulness, r.spatial_information) for r in references])
    axes.scatter(
        points[:, 0],
        points[:, 1],
        s=14 if len(points) < 300 else 4,
        color=INK,
        alpha=0.7,
        linewidths=0,
    )
    try:
        axes.fill(*points[ConvexHull(points).vertices].T, fill=False, color=ACCENT)
    except QhullError:  # fewer than three points, or all in a line
        axes.plot(*points.T, color=ACCENT)
    axes.set(xlabel="Colourfulness", ylabel="Spatial information")
    return to_png(figure)


def boxes(groups: Sequence[BoxPlot]) -> bytes:
    figure, axes = new_plot(height=0.8 + 0.22 * max(len(groups), 3))
    keys = "whislo", "q1", "med", "q3", "whishi"
    axes.bxp(
        [
            dict(zip(keys, box.quantiles, strict=True), label=f"{box.name} ({box.images:,})")
            for box in groups
        ],
        orientation="horizontal",
        showfliers=False,
        widths=0.6,
        boxprops={"color": INK},
        medianprops={"color": ACCENT, "linewidth": 1.5},
    )
    axes.invert_yaxis()
    axes.set(xlabel="Label", xlim=(-2, 102))
    return to_png(figure)


def levels(ladders: pa.Table) -> bytes:
    """Plots achieved against target quality for each distortion: median, 5th to 95th percentile."""
    names = sorted(ladders["distortion"].unique().to_pylist())
    columns = min(len(names), 4)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(7, 0.6 + 1.6 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, name in zip(panels, names, strict=False):
        own = ladders.filter(pc.field("distortion") == name)
        target = own["target"].to_numpy()
        achieved = own["achieved"].to_numpy()
        targets = np.unique(target)
        low, median, high = np.array(
            [np.percentile(achieved[target == t], (5, 50, 95)) for t in targets]
        ).T
        axes.axline((0, 0), slope=1, color="0.75", linewidth=0.8)
        axes.fill_between(targets, low, high, color=INK, alpha=0.25, linewidth=0)
        axes.plot(targets, median, ".-", color=INK, markersize=4, linewidth=1)
        axes.set(title=name, xlim=(0, 104), ylim=(0, 104))
    for axes in panels[len(names) :]:
        axes.set_visible(False)
    figure.supxlabel("Target quality")
    figure.supylabel("Achieved quality")
    return to_png(figure)
