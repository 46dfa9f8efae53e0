"""Networks as ONNX graphs, written straight from their weights. Nothing here imports torch.

They serve `export`, and the default model's scores on a CPU. Tests hold each to its torch code.
"""
