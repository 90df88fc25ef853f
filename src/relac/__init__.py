"""Exact inference for relational probabilistic models, by compilation to arithmetic circuits.

The names in `__all__` are the whole public interface.
"""

from __future__ import annotations

from importlib import import_module

TYPE_CHECKING = False
if TYPE_CHECKING:
    from relac.api.circuit import Circuit, load_circuit
    from relac.api.compile import compile_model
    from relac.api.draw import draw
    from relac.api.learn import Fit, learn
    from relac.api.models import parse_model, read_model
    from relac.circuits.queries.answers import Answer, Batch
    from relac.languages.model import Model
    from relac.languages.networks.builder import NetworkBuilder
    from relac.languages.networks.converters import from_pgmpy, from_pyagrum, to_pgmpy, to_pyagrum
    from relac.languages.registry import write_model
    from relac.support.errors import (
        EvidenceError,
        ImpossibleEvidenceError,
        InputError,
        LimitError,
        QueryError,
        RelacError,
        RelacWarning,
    )
    from relac.tables.frames import evaluate_frame, to_frame

__version__ = "0.1.0"

__all__ = [
    "Answer",
    "Batch",
    "Circuit",
    "EvidenceError",
    "Fit",
    "ImpossibleEvidenceError",
    "InputError",
    "LimitError",
    "Model",
    "NetworkBuilder",
    "QueryError",
    "RelacError",
    "RelacWarning",
    "compile_model",
    "draw",
    "evaluate_frame",
    "from_pgmpy",
    "from_pyagrum",
    "learn",
    "load_circuit",
    "parse_model",
    "read_model",
    "to_frame",
    "to_pgmpy",
    "to_pyagrum",
    "write_model",
]

# Names are imported on first use, so that evaluating a circuit loads no parser, grounder or compiler.
_MODULES = {
    "to_frame": "relac.tables.frames",
    "draw": "relac.api.draw",
    "Fit": "relac.api.learn",
    "learn": "relac.api.learn",
    "to_pyagrum": "relac.languages.networks.converters",
    "to_pgmpy": "relac.languages.networks.converters",
    "parse_model": "relac.api.models",
    "evaluate_frame": "relac.tables.frames",
    "Answer": "relac.circuits.queries.answers",
    "Batch": "relac.circuits.queries.answers",
    "Circuit": "relac.api.circuit",
    "load_circuit": "relac.api.circuit",
    "compile_model": "relac.api.compile",
    "Model": "relac.languages.model",
    "from_pyagrum": "relac.languages.networks.converters",
    "from_pgmpy": "relac.languages.networks.converters",
    "NetworkBuilder": "relac.languages.networks.builder",
    "write_model": "relac.languages.registry",
    "read_model": "relac.api.models",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'relac' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(_MODULES.get(name, "relac.support.errors")), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
