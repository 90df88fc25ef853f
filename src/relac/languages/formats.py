"""The table of model formats. A new language or network format is one line here."""

from __future__ import annotations

from typing import NamedTuple


class Format(NamedTuple):
    """Format F is read by `read_F` in `module`, which is imported only then."""

    module: str
    extensions: tuple[str, ...]
    # How the file begins. It is sure enough to overrule another network format's extension.
    opening: str = ""
    # What shows a language, on any line of a file whose extension does not.
    sign: str = ""


_COMMENTS = r"(?:\s++|(?:%|#|//)[^\n]*+|/\*.*?\*/)*+"
_NET = rf"{_COMMENTS}(?:net|(?:class|(?:discrete\s++|continuous\s++)?node)\s++\w++){_COMMENTS}\{{"
_BIF = rf'{_COMMENTS}(?:network|variable)\b\s*+(?:"[^"]*+"|[^\s{{(]*+){_COMMENTS}\{{'

# Contents are tried in this order.
FORMATS = {
    "xmlbif": Format("networks.formats.xmlbif", (".xmlbif", ".bifxml"), r"\s*+<.*?<(?i:BIF|NETWORK)\b"),
    "xdsl": Format("networks.formats.xdsl", (".xdsl",), r"\s*+<.*?<smile\b"),
    "uai": Format("networks.formats.uai", (".uai",), rf"{_COMMENTS}(?i:BAYES|MARKOV)\s{_COMMENTS}\d"),
    "net": Format("networks.formats.net", (".net", ".hugin"), _NET),
    "bif": Format("networks.formats.bif", (".bif",), _BIF),
    "pbn": Format("pbn.reader", (".pbn",), sign=r"^[ \t]*+(?:domain|random|relation)[ \t]++\w"),
    "problog": Format(
        "problog.reader", (".pl", ".plp", ".problog", ".lpad", ".cpl"), sign=r"[\w)][ \t]*+(?:::|:-)|^query\("
    ),
    "rbn": Format("rbn.reader", (".rbn",), sign=r"^[ \t]*+[\[\]@\w]++[ \t]*+\([^()\n]*+\)\s*+="),
}
