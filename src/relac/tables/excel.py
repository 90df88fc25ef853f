"""openpyxl, or the advice to install it."""

from relac.support.errors import InputError

try:
    import openpyxl
except ModuleNotFoundError:
    raise InputError(".xlsx needs openpyxl; install relac with its xlsx extra, or use CSV") from None

__all__ = ["openpyxl"]
