"""ONNX graphs, for `export` and for scoring without torch. Only `traced` imports torch.

A module's graph comes from `torch.onnx.export`. The scaling and the trimming of bars are written by
hand, since Pillow and NumPy code cannot be traced.
"""
