"""What to build, as validated TOML."""

from factory.recipes.loading import load_recipe
from factory.recipes.schema import Recipe

__all__ = ["Recipe", "load_recipe"]
