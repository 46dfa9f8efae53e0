"""How the P-test's counting grows with the number of images, on generated scores."""

import time

import numpy as np

from factory.evaluation.label_free import count_clear_pairs, count_wrong_pairs


def main() -> None:
    rng = np.random.default_rng(0)
    before = None
    for images in (346_000, 3_460_000):
        quality = rng.uniform(0, 100, (images, 1))
        metrics = quality + rng.normal(0, 5, (images, 3))
        model = rng.normal(quality[:, 0], 10)
        started = time.process_time()
        pairs = count_clear_pairs(metrics)
        wrong = count_wrong_pairs(metrics, model)
        seconds = time.process_time() - started
        growth = f", {seconds / before:.1f}x the time" if before else ""
        print(f"{images:,} images: {pairs:,} clear pairs, {wrong:,} wrong, {seconds:.0f} s{growth}")
        before = seconds


if __name__ == "__main__":
    main()
