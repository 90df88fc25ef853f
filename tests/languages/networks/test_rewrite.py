import re
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

import relac
from relac.models.distributions import Table
from tests.languages.networks.formats.test_dialects import FERRY, uai
from tests.languages.networks.formats.test_readers import NOISY_XDSL
from tests.languages.networks.samples import BNLEARN, DNE, DSC, NET, SAMPLES, XDSL, XMLBIF, read, tables_of

NUMBER = r"\d*\.\d+(?:[eE]-\d+)?|1e-02"
UNNUMBERED = {
    "a.net": re.sub(r"data = [^;]*;", "", NET),
    "a.bif": re.sub(r"(table|\(\w+, \w+\)) [^;]*;", "", BNLEARN),
    "a.xml": re.sub(r"<TABLE>.*</TABLE>", "<TABLE></TABLE>", XMLBIF),
    "b.xml": re.sub(r"<TABLE>.*</TABLE>", "", XMLBIF),
    "a.xdsl": re.sub(r"<probabilities>[^<]*", "<probabilities>", XDSL),
    "a.dsc": re.sub(r"(\(\d, \d\) :)? 0\.[^;]*;", "", DSC),
    "a.dne": re.sub(r"probs =.*?\);", "", DNE, flags=re.DOTALL),
}


def fitted(model):
    rng, network = np.random.default_rng(0), model.network
    shapes = [network.variables.cardinalities[scope] for scope in network.scope_lists]
    tables = tuple(Table(rng.dirichlet(np.ones(shape[-1]), shape[:-1])) for shape in shapes)
    network = replace(network, distributions=tables, distribution_of=np.arange(len(tables)))
    return replace(model, network=network, unnumbered=frozenset())


@pytest.mark.filterwarnings("ignore:.*as pgmpy writes")
@pytest.mark.parametrize(("name", "text"), [*SAMPLES.items(), ("pgmpy.uai", uai(FERRY.T))], ids=lambda each: each[:12])
def test_only_the_numbers_of_a_file_change(tmp_path, name, text):
    model = fitted(read(tmp_path, name, text.replace("\n", "\r\n").encode("utf-16")))
    relac.write_model(model, tmp_path / name)
    assert tables_of(relac.read_model(tmp_path / name)) == tables_of(model)
    written = (tmp_path / name).read_bytes().decode("utf-16")
    assert re.sub(NUMBER, "", written) == re.sub(NUMBER, "", text).replace("\n", "\r\n")


@pytest.mark.parametrize("name", UNNUMBERED)
def test_a_network_without_numbers_is_refused_until_it_gets_them(tmp_path, name):
    model = read(tmp_path, name, UNNUMBERED[name])
    assert model.unnumbered == {0, 1, 2}
    with pytest.raises(relac.InputError, match=r"no numbers for .*`relac learn`"):
        relac.compile_model(model)
    with pytest.warns(relac.RelacWarning, match="written anew") if name == "b.xml" else nullcontext():
        relac.write_model(model := fitted(model), tmp_path / name)
    assert tables_of(relac.read_model(tmp_path / name)) == tables_of(model)
    assert (tmp_path / name).read_text().startswith(UNNUMBERED[name][:60]) == (name != "b.xml")


def test_hugin_takes_one_missing_table_as_uniform():
    with pytest.warns(relac.RelacWarning, match="no numbers for wind, so each is uniform"):
        circuit = relac.compile_model(relac.parse_model(NET.replace("data = (0.8 0.2);", "")))
    assert circuit.evaluate().marginals["wind"]["calm"] == pytest.approx(0.5)


def test_genies_noisy_max_is_rewritten_in_the_order_of_its_strengths(tmp_path):
    model, rng = read(tmp_path, "a.xdsl", NOISY_XDSL), np.random.default_rng(0)
    effects = tuple(rng.dirichlet([1, 1, 1], size) for size in (3, 2))
    noisy = replace(old := model.network.distribution(3), effects=effects, leak=rng.dirichlet([1, 1, 1]))
    distributions = tuple(noisy if each is old else each for each in model.network.distributions)
    model = replace(model, network=replace(model.network, distributions=distributions))
    relac.write_model(model, tmp_path / "a.xdsl")
    assert tables_of(relac.read_model(tmp_path / "a.xdsl")) == tables_of(model)
    assert "<strengths>2 0 1 1 0" in (tmp_path / "a.xdsl").read_text()


def test_a_table_that_the_text_does_not_spell_out_has_the_file_written_anew(tmp_path):
    model = fitted(read(tmp_path, "a.xdsl", NOISY_XDSL))
    with pytest.warns(relac.RelacWarning, match="new table of delay, so the file is written anew"):
        relac.write_model(model, tmp_path / "a.xdsl")
    again = relac.read_model(tmp_path / "a.xdsl")
    assert (tables_of(again), again.labels) == (tables_of(model), model.labels)
