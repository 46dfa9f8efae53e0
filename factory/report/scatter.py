"""A method's scores against people's opinions, with the fitted curve."""

import numpy as np

from factory.rated.databases import RatedDatabase
from factory.report.figures import new_plot, styled, to_png
from factory.statistics.logistic_fit import fit_logistic


def scatter_plot(database: RatedDatabase, method: str, scores: np.ndarray) -> bytes:
    rated = database.images
    opinions = np.array([r.opinion for r in rated])
    kinds = np.array([r.distortion for r in rated])
    with styled():
        figure, axes = new_plot(5.5, 4)
        names = sorted(set(kinds.tolist()))
        dots = [
            axes.scatter(scores[kinds == k], opinions[kinds == k], 10, alpha=0.7) for k in names
        ]
        span = np.linspace(scores.min(), scores.max(), 200)
        axes.plot(span, fit_logistic(scores, opinions)(span), color="black", linewidth=1)
        axes.set(title=database.name, xlabel=method, ylabel="MOS, or minus DMOS")
        if 1 < len(names) <= 10:
            axes.legend(dots, names, frameon=False)
        return to_png(figure)
