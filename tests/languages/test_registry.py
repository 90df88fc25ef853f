import bz2
import gzip
import lzma
from pathlib import Path

import pytest

import relac
from relac.languages.registry import _format_of, read_to_describe
from relac.support import text as texts
from relac.support.text import Source
from tests.helpers import cli
from tests.languages.networks.samples import NAMED_SAMPLES, NET, TABLES, read, tables_of

RBN = "wet([house]h) = 0.3;\n"


@pytest.mark.parametrize("sample", NAMED_SAMPLES)
@pytest.mark.parametrize("name", ["model", "model.txt", "model.BIF", "model.net"])
def test_a_network_is_told_by_its_content(tmp_path, sample, name):
    assert tables_of(read(tmp_path, name, NAMED_SAMPLES[sample])) == TABLES


@pytest.mark.parametrize(
    ("name", "text", "format"),
    [
        ("a.PL", "net.", "problog"),
        ("a.txt", "% coins\n0.5::heads.", "problog"),
        ("a.txt", "random sick.\nsick ~ 0.1.", "pbn"),
        ("a.txt", RBN, "rbn"),
        ("a.txt", "# by hand\nMARKOV\n1 2 0", "uai"),
    ],
)
def test_a_language_is_told_by_extension_or_content(name, text, format):
    assert _format_of(Source(name, text)) == format


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.net", b"", "empty"),
        ("a.net", b" \r\n", "empty"),
        ("a.net", b"% nothing\n", "no variables"),
        ("a.net", b"nnf 1 0 1\nL 1\n", "a compiled circuit"),
        ("a", b"\x89RELAC\r\n\0\0", "a compiled circuit"),
        ("a.rdef", b"<root/>", "a domain, not a model"),
        ("a.csv", b"wind\ncalm\n", "evidence, not a model"),
        ("a.zip", b"PK\x03\x04", "ZIP archive"),
        ("a.net.gz", gzip.compress(NET.encode(), mtime=0)[:-20], "damaged"),
        ("a.csv.gz", gzip.compress(b"wind\ncalm\n", mtime=0), "evidence, not a model"),
        ("a.neta", b"\0\1", "Netica's binary format.*save it as .dne"),
        ("a.txt", b"net Crossing\n{ HEADER = { ID = a; }; };", "old .dsl format.*save it as .xdsl"),
        ("a.xml", b'<?xml version="1.0"?><xbifns:XMLBIF><network/>', "UnBBayes.*save it as .net"),
        ("a.txt", b"Dear reader,", "cannot tell the format"),
        ("a.rbn", RBN.encode(), "needs a DOMAIN"),
    ],
)
def test_what_is_not_a_model_is_refused_as_what_it_is(tmp_path, name, content, cause):
    with pytest.raises(relac.InputError, match=cause):
        read(tmp_path, name, content)


def test_a_directory_a_missing_file_and_a_needless_domain_are_refused(tmp_path):
    (tmp_path / "a.net").write_text(NET)
    with pytest.raises(relac.InputError, match="is a directory"):
        relac.read_model(tmp_path)
    with pytest.raises(relac.InputError, match="cannot read"):
        relac.read_model(tmp_path / "b.net")
    with pytest.raises(relac.InputError, match="takes a DOMAIN"):
        relac.read_model(tmp_path / "a.net", tmp_path / "a.rdef")


def test_an_rbn_model_can_be_described_without_its_domain(tmp_path):
    (tmp_path / "a.rbn").write_text(RBN)
    assert read_to_describe(tmp_path / "a.rbn")._summary()["relations"] == ["wet/1"]


@pytest.mark.parametrize(("module", "extension"), [(gzip, "gz"), (bz2, "bz2"), (lzma, "xz")])
def test_a_model_and_its_domain_may_be_compressed(tmp_path, module, extension):
    assert tables_of(read(tmp_path, "network", module.compress(NET.encode("utf-16")))) == TABLES
    model, domain = tmp_path / f"a.rbn.{extension}", tmp_path / f"a.rst.{extension}"
    model.write_bytes(module.compress(b"wet(h) = 0.3;"))
    domain.write_bytes(module.compress(b"DOMAIN: {x};"))
    assert relac.read_model(model, domain).variables == ("wet(x)",)
    relac.write_model(relac.parse_model(NET), written := tmp_path / f"b.bif.{extension}")
    assert tables_of(relac.parse_model(module.decompress(written.read_bytes()).decode(), "bif")) == TABLES


def test_a_decompression_bomb_meets_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(texts, "MAX_UNPACKED_BYTES", 2**21)
    with pytest.raises(relac.LimitError, match="unpacks to more than the limit of 2 MB"):
        read(tmp_path, "a.net.gz", gzip.compress(b" " * 2**23))


def test_a_model_may_come_from_standard_input():
    assert "0.800000" in cli.relac("query", "-", "--query", "wind", stdin=gzip.compress(NET.encode())).ok().out


def test_text_is_parsed_by_the_name_or_extension_of_its_format_and_reads_no_file(tmp_path, monkeypatch):
    assert tables_of(relac.parse_model(NET, ".NET")) == TABLES
    with pytest.raises(relac.InputError, match=r"no format 'prolog'.*did you mean 'problog'"):
        relac.parse_model("a.", "prolog")
    with pytest.raises(relac.InputError, match="as a str"):
        relac.parse_model(tmp_path, "net")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.pl").write_text("0.5::a.")
    (tmp_path / "main.pl").write_text(text := ":- consult('other.pl'). query(a).")
    assert relac.read_model("main.pl").variables == ("a",)
    with pytest.raises(relac.InputError, match="<string>:1"):
        relac.parse_model(text, "problog")


def test_facts_reach_the_reader_from_a_file(tmp_path):
    (tmp_path / "pipes.csv").write_text("from,to,probability\na,b,0.25\n")
    model = relac.parse_model("query(pipe(a, b)).", "problog", facts={"pipe": tmp_path / "pipes.csv"})
    assert model.table("pipe(a,b)").tolist() == [0.75, 0.25]
    with pytest.raises(relac.InputError, match="takes no facts"):
        relac.parse_model(NET, facts={"pipe": tmp_path / "pipes.csv"})


def test_the_example_network_reads():
    model = relac.read_model(Path(__file__).parents[2] / "data" / "greenhouse.net")
    assert tables_of(model)["harvest"] == (["leaves"], [[0.1, 0.9], [0.7, 0.3]])
