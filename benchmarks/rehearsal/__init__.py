"""A simulation of clusters that are larger than this machine.

The real jobs run on a real Ray that declares many CPUs and GPUs. Stand-ins sleep in place of the
work that would need them, so what is measured is how well the jobs keep such a cluster busy.
"""
