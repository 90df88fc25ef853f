"""pyarrow, or the advice to install it."""

from typing import Any

import numpy as np

from relac.support.errors import InputError
from relac.tables.kept import Texts

try:
    import pyarrow as pa
    import pyarrow.parquet as pq
except ModuleNotFoundError:
    raise InputError("Parquet needs pyarrow; install relac with its parquet extra, or use CSV") from None

__all__ = ["arrow_texts", "pa", "pq"]


def arrow_texts(texts: Texts) -> Any:
    """Built from buffers, because pyarrow.array would import pandas."""
    mask = None if texts.present.all() else pa.py_buffer(np.packbits(texts.present, bitorder="little"))
    buffers = map(pa.py_buffer, (texts.starts.astype(np.int32), texts.data))
    return pa.Array.from_buffers(pa.string(), len(texts), [mask, *buffers])
