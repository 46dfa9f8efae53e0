"""The ways to damage a picture."""

from factory.distortions.custom import register_distortion

__all__ = ["register_distortion"]
