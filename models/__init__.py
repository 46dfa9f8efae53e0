"""Blind image quality models, and their training.

>>> models.load().score(image)  # RGB uint8 → 0 to 100, higher is better
>>> models.load("run").score(image)  # with a model that you trained
"""

from models.trained import TrainedModel, load

__all__ = ["TrainedModel", "load"]
