"""An image beside a model's map of its quality."""

import numpy as np
from matplotlib.figure import Figure

from factory.images import fit_within
from factory.images.pixels import Pixels
from factory.images.quality_map import QualityMap
from factory.report.figures import styled, to_png

_PANEL = 4.0  # inches


def map_picture(image: Pixels, local: QualityMap) -> bytes:
    height, width = image.shape[:2]
    panels: list[tuple[str, np.ndarray, str, tuple[float | None, float | None]]]
    panels = [("local quality", local.quality, "viridis", local.scale or (None, None))]
    if local.weight is not None:
        panels.append(("weight", local.weight, "magma", (0, None)))
    # Each value is drawn about its patch's centre.
    margin = (local.side - local.stride) / 2
    bottom, right = margin + local.stride * np.array(local.quality.shape)
    small = fit_within(image, 1024)
    with styled():
        size = _PANEL * (1 + len(panels)), _PANEL * np.clip(height / width, 0.4, 1.5) + 0.3
        figure = Figure(figsize=size, layout="compressed")
        first, *others = figure.subplots(1, 1 + len(panels))
        first.imshow(small, extent=(0, width, height, 0))
        for axes, (title, values, colours, (least, most)) in zip(others, panels, strict=True):
            axes.imshow(small, extent=(0, width, height, 0), alpha=0.3)
            extent = margin, right, bottom, margin
            drawn = axes.imshow(values, colours, vmin=least, vmax=most, extent=extent)
            axes.set(title=title, xlim=(0, max(width, right)), ylim=(max(height, bottom), 0))
            figure.colorbar(drawn, ax=axes)
        for axes in (first, *others):
            axes.set_axis_off()
        return to_png(figure)
