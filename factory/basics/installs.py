"""Tells the light install, which can only score, from the full one."""

from functools import cache

from factory.basics.errors import UsageError


@cache
def is_light() -> bool:
    from importlib.metadata import distributions  # it is slow to import

    return any(distributions(name="iqa-factory-light")) and not any(
        distributions(name="iqa-factory")
    )


def require_full(what: str) -> None:
    if is_light():
        raise UsageError(
            f"{what} needs the full install: in a clone of iqa-factory, run "
            "`pip uninstall iqa-factory-light` and then `pip install .`"
        )
