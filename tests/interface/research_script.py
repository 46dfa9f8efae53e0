"""A user's program, run beside `models` and `jobs` packages of their own."""

import sys

from torch.utils.data import DataLoader

import iqa_factory as iqa


def main():
    assert iqa.score("photos/photo 0.png") > 90
    assert iqa.compare("photos/photo 0.png", "photos/photo 0.png", metric="psnr") == {"psnr": 100}
    assert not {"models", "jobs"} & sys.modules.keys()
    import jobs.train
    import models.settings

    iqa.register_metric("theirs", models.settings.brightness, higher_is_better=True)
    dataset = iqa.build("photos", "set", recipe="recipe.toml", sample=6)
    assert min(dataset.labels()["theirs"].to_pylist()) > 0
    for start in ("fork", "spawn"):
        crops = dataset.torch("train", crop=96)
        loader = DataLoader(crops, 4, shuffle=True, num_workers=2, multiprocessing_context=start)
        assert [images.shape[1:] for images, _ in loader] == [(3, 96, 96)] * len(loader)
    marked = dataset.ray("test").map(jobs.train.mark).take_all()
    assert [(row["image"].shape, row["by"]) for row in marked] == [((176, 192, 3), "them")] * 6
    model = iqa.train("set", "run", epochs=1, batch_size=4, workers=1)
    assert model.score("photos/photo 0.png") == iqa.score("photos/photo 0.png", model="run")
    assert not any(name.startswith(("models.t", "jobs.c")) for name in sys.modules)
    sys.stdout.write(iqa.__file__)


if __name__ == "__main__":
    main()
