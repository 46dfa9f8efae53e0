"""Fits the curves of the fixed rules on a build, and prints them for `fixed_rules.py`.

    python -m release.curves PHOTOS WORK

Each curve gives its metric the spread that the level scale has over the same images. No metric
is made to imitate another's order, and no human score is a target.
"""

from pathlib import Path

import click
import numpy as np
from scipy.optimize import least_squares

from factory import Dataset
from factory.metrics.fixed_rules import Curve, distance, members
from factory.metrics.level_scale import level_quality
from release.commands import job


def fit_curve(distances: np.ndarray, qualities: np.ndarray) -> Curve:
    distances = np.sort(distances)
    qualities = np.sort(qualities)[::-1]
    start = np.log([np.median(distances), 1])
    fit = least_squares(lambda logs: Curve(*np.exp(logs))(distances) - qualities, start)
    return Curve(*np.exp(fit.x).tolist())


@click.command()
@click.argument("photos", type=click.Path(exists=True, path_type=Path))
@click.argument("work", type=click.Path(path_type=Path))
def main(photos: Path, work: Path) -> None:
    job("build", photos, work, "--recipe", "wide", "--sample", 48, "--store", "recipes")
    job("fuse", work, "--metric", "resnet_dc")
    labels = Dataset(work).labels()
    qualities = level_quality(labels["ms_ssim"].to_numpy())
    for metric in members("perceptual"):
        curve = fit_curve(distance(metric, labels[metric].to_numpy()), qualities)
        print(f'"{metric}": Curve({curve.midpoint:.4g}, {curve.steepness:.4g}),')


if __name__ == "__main__":
    main()
