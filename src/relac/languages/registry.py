"""Tells the formats apart, and hands each file to its reader. A reader is imported only when it is needed."""

from __future__ import annotations

import os
import re
from importlib import import_module

from relac.languages.formats import FORMATS
from relac.languages.model import Model, NetworkModel
from relac.models.network import GroundNetwork
from relac.support.errors import InputError
from relac.support.files import PathLike, name_of, open_to_read, read_rest, write_atomically
from relac.support.monitor import polled
from relac.support.text import Source, decode, read_source

_BY_EXTENSION = {extension: name for name, format in FORMATS.items() for extension in format.extensions}
_OPENINGS = {name: format.opening for name, format in FORMATS.items() if format.opening}
_SIGNS = {name: format.sign for name, format in FORMATS.items() if format.sign}
# Only this many characters are looked at to tell a format.
_HEAD = 2**16

_A_CIRCUIT = "a compiled circuit, not a model; use `relac eval` or `load_circuit`"
_A_DOMAIN = "a domain, not a model; give the .rbn file first and its domain second"
_NOT_MODELS = {
    ".ac": _A_CIRCUIT,
    ".lmap": _A_CIRCUIT,
    ".nnf": _A_CIRCUIT,
    ".rdef": _A_DOMAIN,
    ".rst": _A_DOMAIN,
    **dict.fromkeys((".inst", ".evid", ".jsonl", ".csv", ".tsv", ".parquet"), "evidence, not a model"),
}
_NOT_MODELS_BY_CONTENT = {
    (b"\x89RELAC", b"nnf "): _A_CIRCUIT,
    (b"\x1f\x8b", b"PK\x03\x04", b"BZh9", b"\xfd7zXZ"): "compressed; unpack it first",
}


def read_model(path: PathLike, domain: PathLike | None = None, *, text_encoding: str | None = None) -> Model:
    """Read a network (.net, .bif, XMLBIF, .xdsl, .uai), a .pl or .pbn model, or an .rbn model with its `domain`.

    The format is told by the extension, or by the content where that is not enough. Text is taken to be UTF-8 unless
    the file shows otherwise or `text_encoding` is given.
    """
    source = _model_source(name_of(path), text_encoding)
    if domain is None and _format_of(source) == "rbn":
        raise InputError("an .rbn model needs a DOMAIN: give its .rdef or .rst file too", source.file)
    return _read(source, domain, text_encoding)


def read_to_describe(path: PathLike, domain: PathLike | None = None, *, text_encoding: str | None = None) -> Model:
    """As `read_model`, but an .rbn model may come without its domain. Such a model cannot be compiled."""
    return _read(_model_source(name_of(path), text_encoding), domain, text_encoding)


def _read(source: Source, domain: PathLike | None, text_encoding: str | None) -> Model:
    format = _format_of(source)
    reader = getattr(import_module(f"relac.languages.{FORMATS[format].module}"), f"read_{format}")
    if format == "rbn":
        return reader(source, None if domain is None else read_source(domain, text_encoding))
    if domain is not None:
        raise InputError(f"only an .rbn model takes a DOMAIN, and {source.file} is not one", os.fspath(domain))
    return reader(source)


def write_model(model: Model, path: PathLike, format: str | None = None) -> None:
    """Write a network as "net", "bif" or "uai"; by default, as the extension of `path` says.

    Every number reads back exactly, and so does every name except in UAI, which numbers variables and states.
    """
    if not isinstance(model, NetworkModel):
        raise InputError("write_model takes a network; to write a relational model's, use `relac ground -o`")
    write_network(model.network, path, format)


def write_network(network: GroundNetwork, path: PathLike, format: str | None = None) -> None:
    from relac.languages.networks.formats.writers import WRITERS
    from relac.languages.networks.tabulate import tabulated

    file = name_of(path)
    writer = WRITERS.get(format.lower().lstrip(".") if format else _BY_EXTENSION.get(_extension(file), ""))
    if not writer:
        raise InputError(f"cannot write a network as {format or _extension(file)!r}; use .net, .bif or .uai", file)
    if not len(network.variables):
        raise InputError("the network has no variables, so there is nothing to write", file)
    lines = writer(tabulated(network))
    with write_atomically(path) as stream:
        stream.writelines(f"{line}\n".encode() for line in polled(lines))


def _extension(file: str) -> str:
    return os.path.splitext(file)[1].lower()


def _model_source(file: str, text_encoding: str | None) -> Source:
    if os.path.isdir(file):
        raise InputError("this is a directory; name the model file in it", file)
    with open_to_read(file) as stream:
        head = stream.read(_HEAD)
        by_content = (kind for marks, kind in _NOT_MODELS_BY_CONTENT.items() if head.startswith(marks))
        if kind := next(by_content, _NOT_MODELS.get(_extension(file))):
            raise InputError(f"this file is {kind}", file)
        source = decode(read_rest(stream, head), file, text_encoding)
    if not source.text or source.text.isspace():
        raise InputError("the file is empty", file)
    return source


def _format_of(source: Source) -> str:
    head, named = source.text[:_HEAD], _BY_EXTENSION.get(_extension(source.file))
    if named and (named in _SIGNS or re.match(_OPENINGS[named], head, re.DOTALL)):
        return named
    for format, opening in _OPENINGS.items():
        if re.match(opening, head, re.DOTALL):
            return format
    if named:
        return named
    for format, sign in _SIGNS.items():
        if re.search(sign, head, re.MULTILINE):
            return format
    raise InputError(
        "cannot tell the format; relac reads .net, .bif, XMLBIF, .xdsl, .uai, .rbn, .pl and .pbn models", source.file
    )
