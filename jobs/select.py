"""`python jobs/select.py`. The command itself is in `selection.py`.

Running any script of this folder puts the folder first on the import path, where this file would
hide the standard library's `select`. Imported under that name, it gives way.
"""

import sys
from importlib.machinery import BuiltinImporter, PathFinder
from importlib.util import module_from_spec
from pathlib import Path

if __name__ == "select":
    elsewhere = [path for path in sys.path if not Path(path, "selection.py").exists()]
    spec = BuiltinImporter.find_spec("select") or PathFinder.find_spec("select", elsewhere)
    if spec is None or spec.loader is None:
        raise ImportError("the standard library's select was not found")
    sys.modules["select"] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules["select"])
elif __name__ == "__main__":
    from jobs.selection import command

    command()
