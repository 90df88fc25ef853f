import gzip
from pathlib import Path

import pytest

import relac
from relac.languages.registry import _format_of, read_to_describe
from relac.support.text import Source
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
        ("a.net.gz", gzip.compress(b"net {}", mtime=0), "compressed"),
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


def test_the_example_network_reads():
    model = relac.read_model(Path(__file__).parents[2] / "data" / "greenhouse.net")
    assert tables_of(model)["harvest"] == (["leaves"], [[0.1, 0.9], [0.7, 0.3]])
