"""Takes the light install's metadata from that of the full one."""

import tomllib
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface
from packaging.requirements import Requirement


class FromTheFullProject(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        file = Path(self.root).parent / "pyproject.toml"
        full = tomllib.loads(file.read_text("utf-8"))["project"]
        by_name = {Requirement(line).name: line for line in full["dependencies"]}
        metadata["dependencies"] = [by_name[name] for name in self.config["libraries"]]
        metadata["requires-python"] = full["requires-python"]
        metadata["scripts"] = full["scripts"]
