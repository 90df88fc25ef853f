"""Reading a model, with facts from files and data frames."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping

from relac.languages import registry
from relac.languages.model import Model
from relac.models.facts import Facts
from relac.support.files import PathLike


def read_model(
    path: PathLike,
    domain: PathLike | None = None,
    *,
    text_encoding: str | None = None,
    facts: Mapping[str, object] | None = None,
    allow_read: PathLike | Iterable[PathLike] = (),
) -> Model:
    """Read a network, a DIMACS file, a .pl, .pbn or .mln model, or an .rbn model with its `domain`.

    The format is told by the extension, or by the content where that is not enough, and the file may be compressed.
    Text is taken to be UTF-8 unless the file shows otherwise or `text_encoding` is given. `facts` has, by the name of
    a known relation, a data frame or a file with one of its tuples in each row.

    `allow_read` has more folders from which a ProbLog program may read files.
    """
    folders = [allow_read] if isinstance(allow_read, str | os.PathLike) else list(allow_read)
    return registry.read_model(
        path, domain, text_encoding=text_encoding, facts=_tables(facts, text_encoding), allow_read=folders
    )


def parse_model(
    text: str, format: str | None = None, domain: str | None = None, *, facts: Mapping[str, object] | None = None
) -> Model:
    """As `read_model`, from text. `format` is a name or extension, such as "bif" or "problog".

    `domain` is text too. The text cannot make relac open any file.

    >>> parse_model("0.3::rain. 0.5::hose. wet :- rain. wet :- hose. query(wet).", "problog").states["wet"]
    ('false', 'true')
    """
    return registry.parse_model(text, format, domain, _tables(facts, None))


def _tables(facts: Mapping[str, object] | None, text_encoding: str | None) -> Facts | None:
    if facts is None:
        return None
    from relac.tables.read.facts import read_facts

    return read_facts(facts, text_encoding)
