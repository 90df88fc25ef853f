import re

import numpy as np
import pytest

import relac
from relac.languages.registry import write_network
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from tests.helpers.networks import random_network
from tests.helpers.oracle import joint
from tests.languages.networks.samples import NET, TABLES, read, states_of, tables_of

NAMED = ["net", "bif", "xmlbif", "xdsl", "dne", "dsc"]
ODD_NAMES = [
    "<a & b>",
    "calls(a,b)",
    "calls_a_b",
    "calls(a, b)",
    "(0, 5]",
    'say "hi"',
    "a\\",
    "x;}%//",
    "two\nlines",
    "~22~",
    " é ",
    "table",
    "7",
    "node",
    "\0\ud800",
]


@pytest.mark.parametrize("format", [*NAMED, "uai"])
@pytest.mark.parametrize("seed", range(25))
def test_random_networks_read_back(tmp_path, format, seed):
    kinds = ("table", "rules", "noisy") if seed % 2 else ("table", "rules")
    network = random_network(seed, kinds=kinds, auxiliary=0.3, factors=seed % 3 if format == "uai" else 0)
    write_network(network, tmp_path / f"a.{format}")
    again = relac.read_model(tmp_path / f"a.{format}").network
    fresh = (f"aux_{number}" for number in range(1, 100))
    names = [name or next(fresh) for name in network.variables.names]
    order = range(len(names)) if format == "uai" else list(map(again.variables.names.index, names))
    np.testing.assert_allclose(joint(again).transpose(order), joint(network), rtol=1e-13, atol=0)
    # GeNIe needs parents first.
    assert format == "xdsl" or list(order) == sorted(order)


@pytest.mark.parametrize("format", [*NAMED, "uai"])
def test_every_double_reads_back_exactly(tmp_path, format):
    rows = [[p, 1 - p] for p in (0.1 + 0.2, 1 / 3, 5e-324, 2.2250738585072014e-308, 1 - 2**-53)]
    builder = relac.NetworkBuilder()
    builder.variable("0", range(5))
    builder.variable("1", range(2))
    builder.table("0", [0.2] * 5)
    builder.table("1", rows, parents=["0"])
    relac.write_model(builder.build(), tmp_path / "out", format)
    assert tables_of(relac.read_model(tmp_path / "out"))["1"] == (["0"], rows)


@pytest.mark.parametrize("format", NAMED)
def test_odd_names_read_back_exactly(tmp_path, format):
    builder, count = relac.NetworkBuilder(), len(ODD_NAMES)
    for number, name in enumerate(ODD_NAMES):
        builder.variable(name, ODD_NAMES[::-1])
        builder.table(name, np.eye(count) if number else np.eye(count)[0], ODD_NAMES[max(0, number - 1) : number])
    model = builder.build()
    relac.write_model(model, tmp_path / f"a.{format}")
    again = relac.read_model(tmp_path / f"a.{format}")
    assert (states_of(again), tables_of(again)) == (states_of(model), tables_of(model))
    if format != "xmlbif":
        text = (tmp_path / f"a.{format}").read_text()
        declared = re.findall(r'^(?:node |variable |<cpt id=")(.*?)(?:\s\{|">)', text, re.MULTILINE)
        assert len(set(declared)) == count and all(name.isascii() and name.isidentifier() for name in declared)


def test_a_net_file_nests_its_rows_by_parent(tmp_path):
    relac.write_model(read(tmp_path, "a.net", NET), tmp_path / "B.NET")
    data = re.findall(r"data =([^;]*);", (tmp_path / "B.NET").read_text())[-1]
    assert "".join(data.split()) == "".join(str(TABLES["ferry"][1]).translate(str.maketrans("[],", "() ")).split())


def test_auxiliary_and_cut_off_variables_get_a_name_and_a_table(tmp_path):
    builder = GroundNetworkBuilder()
    builder.family(builder.variable(), [builder.variable("aux_1")], Table(np.eye(2)))
    write_network(builder.build(), tmp_path / "a.net")
    tables = tables_of(relac.read_model(tmp_path / "a.net"))
    assert tables == {"aux_2": (["aux_1"], [[1, 0], [0, 1]]), "aux_1": ([], [0.5, 0.5])}


def test_what_a_format_cannot_hold_is_refused_and_the_old_file_kept(tmp_path):
    wide = relac.NetworkBuilder()
    for number in range(31):
        wide.variable(f"v{number}")
        wide.noisy_or(f"v{number}", {f"v{cause}": 0.5 for cause in range(30 * (number == 30))}, leak=0.1)
    undirected = read(tmp_path, "markov.uai", "MARKOV 1 2 1 1 0 2 3 4")
    in_percent = read(tmp_path, "percent.net", NET.replace("0.8 0.2", "80 20"))
    for model, name, cause in [
        (wide.build(), "a.net", "table over v30 and 30 other variables"),
        (undirected, "a.bif", "cannot hold undirected factors"),
        (in_percent, "a.uai", "rows of wind do not sum to 1"),
        (in_percent, "a.neta", "use one of .net, .bif"),
        (relac.Model(), "a.net", "takes a network"),
    ]:
        (tmp_path / name).write_text("old")
        with pytest.raises(relac.RelacError, match=cause):
            relac.write_model(model, tmp_path / name)
        assert (tmp_path / name).read_text() == "old"
