"""The state of `--verbose`. From Python, set the logger `iqa_factory` to DEBUG instead."""

import logging

LOGGER = logging.getLogger("iqa_factory")


def is_verbose() -> bool:
    return logging.NOTSET < LOGGER.level <= logging.DEBUG
