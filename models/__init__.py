"""Blind image quality models, and their training.

>>> models.load("run").score(image)  # RGB uint8 → 0 to 100, higher is better
"""

from models.trained import TrainedModel, load

__all__ = ["TrainedModel", "load"]
