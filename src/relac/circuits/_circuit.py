"""Circuits that release 0.1.0 pickled name `_from_bytes` here. It is the one exception to the order of imports."""

from relac.api.circuit import Circuit

_from_bytes = Circuit.from_bytes
