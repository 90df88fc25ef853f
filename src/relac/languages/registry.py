"""Tells the formats apart, and hands each file to its reader. A reader is imported only when it is needed."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import BinaryIO

from relac.languages.formats import FOREIGN, FORMATS, Foreign
from relac.languages.model import Model, NetworkModel
from relac.models.facts import Facts
from relac.models.network import GroundNetwork
from relac.support.compressed import split_compression, write_packed
from relac.support.errors import InputError, did_you_mean
from relac.support.files import PathLike, name_of, open_to_read
from relac.support.monitor import polled
from relac.support.text import HEAD, Source, decode, read_source, read_unpacked, source_of

_BY_EXTENSION = {extension: name for name, format in FORMATS.items() for extension in format.extensions}
_OPENINGS = {name: format.opening for name, format in FORMATS.items() if format.opening}
_SIGNS = {name: format.sign for name, format in FORMATS.items() if format.sign}

_A_CIRCUIT = "a compiled circuit, not a model; use `relac eval` or `load_circuit`"
_NO_DOMAIN = "only an .rbn or .mln model takes a DOMAIN, and {} is not one"
_A_DOMAIN = "a domain, not a model; give the .rbn file first and its domain second"
_NOT_MODELS = {
    ".ac": _A_CIRCUIT,
    ".lmap": _A_CIRCUIT,
    ".nnf": _A_CIRCUIT,
    ".rdef": _A_DOMAIN,
    ".rst": _A_DOMAIN,
    **dict.fromkeys((".inst", ".evid", ".db", ".jsonl", ".csv", ".tsv", ".parquet"), "evidence, not a model"),
}
_NOT_MODELS_BY_CONTENT = {
    (b"\x89RELAC", b"nnf "): _A_CIRCUIT,
    (b"PK\x03\x04",): "a ZIP archive; unpack it first",
}


def read_model(
    path: PathLike,
    domain: PathLike | None = None,
    *,
    text_encoding: str | None = None,
    facts: Facts | None = None,
    allow_read: Sequence[PathLike] = (),
    to_compile: bool = True,
) -> Model:
    """`path` may be `-`, for standard input."""
    source = _model_source(name_of(path), text_encoding)
    name = _format_of(source)
    if domain is not None and not FORMATS[name].takes_domain:
        raise InputError(_NO_DOMAIN.format(source.file), os.fspath(domain))
    second = None if domain is None else read_source(domain, text_encoding)
    return _read(source, name, second, {"facts": facts, "allow_read": allow_read}, to_compile)


# As `read_model`, but an .rbn model may come without its domain. Such a model cannot be compiled.
read_to_describe = partial(read_model, to_compile=False)


def parse_model(text: str, format: str | None, domain: str | None = None, facts: Facts | None = None) -> Model:
    if not isinstance(text, str) or not isinstance(domain, str | None):
        raise InputError("parse_model takes the text of a model as a str; read_model takes a file")
    source = replace(source_of(text, "<string>"), on_disk=False)
    second = None if domain is None else replace(source_of(domain, "<domain>"), on_disk=False)
    return _read(source, _format_of(source) if format is None else _format_called(format), second, {"facts": facts})


def _read(
    source: Source, name: str, domain: Source | None, options: dict[str, object], to_compile: bool = True
) -> Model:
    format = FORMATS[name]
    if domain is not None and not format.takes_domain:
        raise InputError(_NO_DOMAIN.format(source.file))
    if options["facts"] and "facts" not in format.keywords:
        raise InputError("a network has no relations, so it takes no facts", source.file)
    if name == "rbn" and to_compile and domain is None and not options["facts"]:
        raise InputError("an .rbn model needs a DOMAIN: give its .rdef or .rst file too, or --facts", source.file)
    reader = getattr(import_module(f"relac.languages.{format.module}"), f"read_{name}")
    given = {keyword: options[keyword] for keyword in format.keywords if options.get(keyword)}
    model: Model = reader(source, *[domain] * format.takes_domain, **given)
    object.__setattr__(
        model, "_reread", partial(_read, name=name, domain=domain, options=options, to_compile=to_compile)
    )
    return model


def write_model(model: Model, path: PathLike, format: str | None = None) -> None:
    """Write a network as "net", "bif", "xmlbif", "xdsl", "dne", "dsc" or "uai"; by default, as `path` says.

    Every number reads back exactly, and so does every name except in UAI, which numbers variables and states. In the
    format that it was read from, a fitted network keeps its file's comments and layout.
    """
    from relac.languages.networks.formats.writers import WRITERS
    from relac.languages.networks.rewrite import rewritten
    from relac.languages.tabulate import tabulated

    if not isinstance(model, NetworkModel):
        raise InputError("write_model takes a network; to write a relational model's, use `relac ground -o`")
    format = format_to_write(path, format)
    if not len(model.network.variables):
        raise InputError("the network has no variables, so there is nothing to write", name_of(path))
    written = model.written if model.written and model.written.network is not model.network else None
    if written and written.format == format and (text := rewritten(model)) is not None:
        pieces = iter([written.source.encoded(text)])
    else:
        lines = WRITERS[format](tabulated(model.network, model.annotations))
        pieces = (f"{line}\n".encode() for line in polled(lines))
    with write_packed(path) as stream:
        stream.writelines(pieces)


def write_network(network: GroundNetwork, path: PathLike, format: str | None = None) -> None:
    write_model(NetworkModel(network), path, format)


def format_to_write(path: PathLike, format: str | None = None) -> str:
    from relac.languages.networks.formats.writers import WRITERS

    wanted = str(format or _extension(name_of(path))).lower()
    found = _BY_EXTENSION.get(f".{wanted.lstrip('.')}")
    if found is None or found not in WRITERS:
        known = ", ".join(FORMATS[name].extensions[0] for name in WRITERS)
        raise InputError(f"cannot write a network as {wanted!r}; use one of {known}", name_of(path))
    return found


def _extension(file: str) -> str:
    return os.path.splitext(split_compression(file)[0])[1].lower()


def _opened(path: str) -> BinaryIO:
    if path != "-":
        return open_to_read(path)
    try:
        if not os.isatty(0):
            return open(0, "rb", closefd=False)
    except OSError:
        pass
    raise InputError("`-` stands for standard input, but nothing is piped into it")


def _model_source(path: str, text_encoding: str | None) -> Source:
    file = "standard input" if path == "-" else path
    if os.path.isdir(file):
        raise InputError("this is a directory; name the model file in it", file)

    def check_head(head: bytes) -> None:
        for foreign in FOREIGN:
            if _extension(file) in foreign.extensions and not foreign.opening:
                raise _refusal(foreign, file)
        by_content = (kind for marks, kind in _NOT_MODELS_BY_CONTENT.items() if head.startswith(marks))
        if kind := next(by_content, _NOT_MODELS.get(_extension(file))):
            raise InputError(f"this file is {kind}", file)

    with _opened(path) as stream:
        source = decode(read_unpacked(stream, file, check_head), file, text_encoding)
    if not source.text or source.text.isspace():
        raise InputError("the file is empty", file)
    return replace(source, on_disk=path != "-")


def _refusal(foreign: Foreign, file: str) -> InputError:
    return InputError(f"this is {foreign.name}, which relac cannot read; {foreign.advice}", file)


def _format_called(word: str) -> str:
    name = str(word).lower().lstrip(".")
    if found := name if name in FORMATS else _BY_EXTENSION.get(f".{name}"):
        return found
    raise InputError(f"no format {word!r} (there are {', '.join(FORMATS)}){did_you_mean(name, FORMATS)}")


def _format_of(source: Source) -> str:
    head, extension = source.text[:HEAD], _extension(source.file)
    named = _BY_EXTENSION.get(extension)
    if named and named not in _OPENINGS:
        return named
    for foreign in FOREIGN:
        if foreign.opening and re.match(foreign.opening, head, re.DOTALL):
            raise _refusal(foreign, source.file)
    for format in sorted(_OPENINGS, key=lambda each: each != named):
        if re.match(_OPENINGS[format], head, re.DOTALL):
            return format
    if named:
        return named
    for format, sign in _SIGNS.items():
        if re.search(sign, head, re.MULTILINE):
            return format
    for foreign in FOREIGN:
        if extension in foreign.extensions:
            raise _refusal(foreign, source.file)
    known = ", ".join(format.extensions[0] for format in FORMATS.values())
    raise InputError(f"cannot tell the format; relac reads {known}", source.file)
