"""Exact inference for relational probabilistic models, by compilation to arithmetic circuits.

The names in `__all__` are the whole public interface.
"""

from __future__ import annotations

from importlib import import_module

TYPE_CHECKING = False
if TYPE_CHECKING:
    from relac._api import compile_model
    from relac._errors import (
        EvidenceError,
        ImpossibleEvidenceError,
        InputError,
        LimitError,
        QueryError,
        RelacError,
        RelacWarning,
    )
    from relac.circuits._answers import Answer, Batch
    from relac.circuits._circuit import Circuit, load_circuit
    from relac.formats._builder import NetworkBuilder
    from relac.formats._objects import from_pgmpy, from_pyagrum
    from relac.formats._registry import read_model, write_model
    from relac.models._model import Model
    from relac.tables._frames import evaluate_frame

__version__ = "0.1.0"

__all__ = [
    "Answer",
    "Batch",
    "Circuit",
    "EvidenceError",
    "ImpossibleEvidenceError",
    "InputError",
    "LimitError",
    "Model",
    "NetworkBuilder",
    "QueryError",
    "RelacError",
    "RelacWarning",
    "compile_model",
    "evaluate_frame",
    "from_pgmpy",
    "from_pyagrum",
    "load_circuit",
    "read_model",
    "write_model",
]

# Names are imported on first use, so that evaluating a circuit loads no parser, grounder or compiler.
_MODULES = {
    "evaluate_frame": "relac.tables._frames",
    "Answer": "relac.circuits._answers",
    "Batch": "relac.circuits._answers",
    "Circuit": "relac.circuits._circuit",
    "load_circuit": "relac.circuits._circuit",
    "compile_model": "relac._api",
    "Model": "relac.models._model",
    "from_pyagrum": "relac.formats._objects",
    "from_pgmpy": "relac.formats._objects",
    "NetworkBuilder": "relac.formats._builder",
    "write_model": "relac.formats._registry",
    "read_model": "relac.formats._registry",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'relac' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(_MODULES.get(name, "relac._errors")), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
