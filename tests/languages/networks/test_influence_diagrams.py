import pytest

import relac
from relac.languages.route import grounder_of
from tests.helpers.fuzz import fuzz

HUGIN = """
node rain { label = "Rain today"; states = ("no" "yes"); }
decision coat { states = ("leave" "take"); }
utility comfort { }
utility burden { }
potential (rain) { data = (0.75 0.25); }
potential (coat | rain) { }
potential (comfort | rain coat) { data = ((10 8) (-20 8)); }
potential (burden | coat) { data = (0 -1.5); }
"""
GENIE = """<smile><nodes>
<cpt id="rain"><state id="no"/><state id="yes"/><probabilities>0.75 0.25</probabilities></cpt>
<decision id="coat"><state id="leave"/><state id="take"/><parents>rain</parents></decision>
<utility id="comfort"><parents>rain coat</parents><utilities>5 4 -10 4</utilities></utility>
<utility id="burden"><parents>coat</parents><utilities>0 3</utilities></utility>
<mau id="felt"><parents>comfort burden</parents><weights>4 -1</weights></mau>
<mau id="total"><parents>felt</parents><weights>0.5</weights></mau>
</nodes></smile>"""
XMLBIF = """<BIF><NETWORK>
<VARIABLE TYPE="utility"><NAME>comfort</NAME></VARIABLE>
<VARIABLE TYPE="utility"><NAME>burden</NAME><OUTCOME>0</OUTCOME></VARIABLE>
<VARIABLE><NAME>rain</NAME><OUTCOME>no</OUTCOME><OUTCOME>yes</OUTCOME></VARIABLE>
<VARIABLE TYPE="decision"><NAME>coat</NAME><OUTCOME>leave</OUTCOME><OUTCOME>take</OUTCOME></VARIABLE>
<DEFINITION><FOR>rain</FOR><TABLE>0.75 0.25</TABLE></DEFINITION>
<DEFINITION><FOR>coat</FOR><GIVEN>rain</GIVEN></DEFINITION>
<DEFINITION><FOR>comfort</FOR><GIVEN>rain</GIVEN><GIVEN>coat</GIVEN><TABLE>10 8 -20 8</TABLE></DEFINITION>
<DEFINITION><FOR>burden</FOR><GIVEN>coat</GIVEN><TABLE>0 -1.5</TABLE></DEFINITION>
</NETWORK></BIF>"""
NETICA = """bnet coats {
node rain { states = (no, yes); probs = (0.75, 0.25); };
node coat { kind = DECISION; states = (leave, take); parents = (rain); };
node comfort { kind = UTILITY; discrete = FALSE; parents = (rain, coat); functable = ((10, 8), (-20, 8)); };
node burden { kind = UTILITY; discrete = FALSE; parents = (coat); functable = (0, -1.5); };
};"""
DIAGRAMS = pytest.mark.parametrize("text", [HUGIN, GENIE, XMLBIF, NETICA], ids=["net", "xdsl", "xmlbif", "dne"])


def check(model):
    grounder = grounder_of(model)
    worth = {name: (model.table(name) @ values).tolist() for name, values in grounder.utilities().items()}
    assert worth == {"comfort": [[10, 8], [-20, 8]], "burden": [0, -1.5]}
    assert (grounder.decisions(), model.annotations.decisions["coat"]) == (("coat",), ("rain",))


@DIAGRAMS
def test_decisions_and_utilities_are_read(text):
    check(model := relac.parse_model(text))
    circuit = relac.compile_model(model)
    utilities = [circuit.evaluate({"coat": choice}).expected_utility for choice in ("leave", "take")]
    assert utilities == pytest.approx([0.75 * 10 - 0.25 * 20, 8 - 1.5])


@pytest.mark.parametrize("format", ["net", "xdsl", "xmlbif", "dne"])
def test_they_are_written_with_labels(tmp_path, format):
    relac.write_model(relac.parse_model(HUGIN), tmp_path / "a", format)
    check(again := relac.read_model(tmp_path / "a"))
    assert again.labels == {"rain": "Rain today", "coat": "coat", "comfort": "comfort", "burden": "burden"}


@pytest.mark.parametrize("format", ["bif", "dsc", "uai"])
def test_a_format_without_them_refuses(tmp_path, format):
    with pytest.raises(relac.InputError, match="cannot hold decisions and utilities"):
        relac.write_model(relac.parse_model(HUGIN), tmp_path / "a", format)


def test_a_saved_policy_is_not_passed_over_in_silence():
    with pytest.warns(relac.RelacWarning, match="policy saved for coat"):
        check(relac.parse_model(HUGIN.replace("rain) { }", "rain) { data = ((1 0) (0 1)); }")))


def test_utilities_combined_by_an_expression_are_refused():
    with pytest.raises(relac.InputError, match="total combines utilities by an expression"):
        relac.parse_model(GENIE.replace("<weights>0.5</weights>", "<expression>felt*felt</expression>"))


@DIAGRAMS
def test_mutants_are_read_or_refused(text):
    fuzz(text.encode(), lambda data: relac.parse_model(data.decode(errors="replace")))
