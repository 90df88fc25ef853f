"""pyarrow, or the advice to install it."""

from relac.support.errors import InputError

try:
    import pyarrow as pa
    import pyarrow.parquet as pq
except ModuleNotFoundError:
    raise InputError("Parquet needs pyarrow; install relac with its parquet extra, or use CSV") from None

__all__ = ["pa", "pq"]
