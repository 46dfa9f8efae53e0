"""The metrics as fused CPU kernels. Nothing here imports torch.

Each class is built from the reference `Picture`, whose side it computes once in float64, and is
then called with distorted pictures, which it scores row by row in float32.
"""
