"""The ways to damage a picture."""

from factory.basics.installs import require_full

require_full("factory.distortions")

from factory.distortions.custom import register_distortion  # noqa: E402

__all__ = ["register_distortion"]
