"""Imports numpy, which is most of a small command's time, without the parts that the command does not use."""

from __future__ import annotations

import os
import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# relac does no dense linear algebra, and starting these pools costs more than evaluating a small circuit.
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# These only attach docstrings to functions written in C.
_HELP = ("numpy._core._add_newdocs", "numpy._core._add_newdocs_scalars")
# numpy would load this package on first use, but its matrices and polynomials import these four functions.
_LINALG, _EARLY_FUNCTIONS = "numpy.linalg", ("matrix_power", "eigvals", "inv", "lstsq")


def import_numpy() -> None:
    """It affects the whole process, so it is for the command alone. Only the docstrings are lost."""
    if "numpy" in sys.modules:
        return
    for name in _BLAS_THREADS:
        os.environ.setdefault(name, "1")
    sys.modules.update({name: ModuleType(name) for name in _HELP})
    sys.modules[_LINALG] = _LateLinalg(_LINALG)
    try:
        import_module("numpy")
    finally:
        _withdraw()


class _LateLinalg(ModuleType):
    """Stands in while numpy loads. Should another version want anything else of it, the real package is loaded."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return partial(_call, name) if name in _EARLY_FUNCTIONS else _real(name)


def _call(name: str, /, *arguments: Any, **options: Any) -> Any:
    return _real(name)(*arguments, **options)


def _real(name: str) -> Any:
    _withdraw()
    return getattr(import_module(_LINALG), name)


def _withdraw() -> None:
    if isinstance(sys.modules.get(_LINALG), _LateLinalg):
        del sys.modules[_LINALG]
