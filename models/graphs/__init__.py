"""The networks as ONNX graphs, written by hand from their weights. Only `traced` imports torch.

They serve `export`, and the scores of `photo` and `large` on a CPU. Each graph shares its constants
with its torch code, and a test holds the two to the same scores.

`torch.onnx.export` gives a graph of `photo` that runs as fast, but it cannot replace these:

- To score with a user's own run, each machine would have to import torch and export the model
  first. That takes 12 s of a core, where building a graph here takes 0.06 s.
- An exported file for each shipped model would be 13 MB, and would hold EfficientNet's weights,
  which are not ours to ship.
- The scaling, the trimming of bars and the detail planes are Pillow, NumPy and OpenCV code. It
  cannot be traced, yet `export` promises a file with all the preprocessing.
- SigLIP's 8-bit products need a scale for each token, which the torch code does not have.
"""
