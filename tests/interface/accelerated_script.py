"""A user's loop under Accelerate. It prints the labels that its process gets from each loader."""

import json
import sys

from accelerate import Accelerator
from accelerate.utils import DataLoaderConfiguration
from torch.utils.data import DataLoader

import iqa_factory as iqa

LOADERS = {
    "plain": ({}, {}),
    "workers": ({}, {"num_workers": 2}),
    "spawned": ({}, {"num_workers": 2, "multiprocessing_context": "spawn"}),
    "each reads": ({"dispatch_batches": False}, {"num_workers": 2}),
    "not prepared": (None, {}),
}

if __name__ == "__main__":
    seen = {}
    for name, (settings, options) in LOADERS.items():
        configuration = DataLoaderConfiguration(**settings or {})
        accelerator = Accelerator(cpu=True, dataloader_config=configuration)
        stream = iqa.Dataset(sys.argv[1]).torch("train", crop=8, streaming=True)
        loader = DataLoader(stream, 5, **options)
        loader = loader if settings is None else accelerator.prepare(loader)
        seen[name] = len(loader), [labels.tolist() for _, labels in loader]
    sys.stdout.write(json.dumps(seen))
