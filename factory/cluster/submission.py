"""What differs for a job that `ray job submit` has started."""

import os
from pathlib import Path

from factory.basics.errors import UsageError
from factory.storage import Location


def output_location(where: str) -> Location:
    """Parses an output path. Refuses a relative one under `ray job submit`, as it would be lost."""
    location = Location.of(where)
    submitted = "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ
    if (
        submitted
        and location.is_local
        and not Path(where.removeprefix("file://")).expanduser().is_absolute()
    ):
        raise UsageError(
            f"{where}: a relative path under `ray job submit` is in a temporary folder, and "
            "would be lost; give a URL, or an absolute path that every node shares"
        )
    return location
