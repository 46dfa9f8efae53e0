"""The CID authors' LAB2000HL chroma table, which users may supply."""

import io

import numpy as np

from factory.basics.errors import FactoryError
from factory.storage import Location, Where

SHAPE = (257, 257, 2)


def checked_chroma_table(table: np.ndarray, origin: object = "chroma_table") -> np.ndarray:
    if table.shape != SHAPE or table.dtype.kind != "f" or not np.isfinite(table).all():
        raise FactoryError(
            f"{origin}: a chroma table holds finite floats of shape {SHAPE}, "
            f"not {table.dtype} {table.shape}"
        )
    return np.ascontiguousarray(table, np.float64)


def load_chroma_table(where: Where) -> np.ndarray:
    location = Location.of(where)
    try:
        table = np.lib.format.read_array(io.BytesIO(location.read()), allow_pickle=False)
    except (ValueError, EOFError):
        raise FactoryError(f"{location}: not a NumPy .npy file") from None
    return checked_chroma_table(table, location)
