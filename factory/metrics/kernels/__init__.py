"""The metrics as fused Numba kernels for the CPU. No kernel imports torch.

Each class is built from the reference `Picture`, and computes its statistics once, in float64. It
is then called with distorted pictures, which it scores row by row in float32.
"""
