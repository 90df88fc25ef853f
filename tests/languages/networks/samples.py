"""One small network in every format, and ways to read and compare networks."""

import numpy as np

import relac
from tests.helpers.oracle import full_table

STATES = {"wind": ("calm", "gale"), "tide": ("low", "mid", "high"), "ferry": ("sails", "stays")}
# No two rows are alike, so that any mistake in the order of axes shows.
TABLES = {
    "wind": ([], [0.8, 0.2]),
    "tide": ([], [0.25, 0.45, 0.3]),
    "ferry": (["wind", "tide"], [[[0.6, 0.4], [0.99, 0.01], [0.9, 0.1]], [[0.05, 0.95], [0.3, 0.7], [0.2, 0.8]]]),
}

NET = """\
net { node_size = (80 40); HR_Desc = "100% {made up}; say \\"hi\\""; }
node wind { label = "Wind"; states = ("calm" "gale"); }
discrete node tide { states = ("low" "mid" "high"); position = (10 -20); }
potential (ferry | wind tide)
{
    data = (((0.6 0.4) (0.99 1.0E-002) (0.9 0.1))   % wind = "calm
            ((0.05 0.95) (0.3 0.7) (.2 .8)));
    experience = ((1 2 3) (4 5 6));
}
node ferry { states = ("sails" "stays"); }
potential ( wind | ) { data = (0.8 0.2); }
potential (tide) { data = (0.25 0.45 0.3); }
"""
BNLEARN = """\
network unknown { }
variable wind { type discrete [ 2 ] { calm, gale }; }
variable tide { type discrete [ 3 ] { low, mid, high }; }
variable ferry { type discrete [ 2 ] { sails, stays }; }
probability ( wind ) { table 0.8, 0.2; }
probability ( tide ) { table 0.25, 0.45, 0.3; }
probability ( ferry | wind, tide ) {
  (calm, low) 0.6, 0.4;
  (gale, low) 0.05, 0.95;
  (calm, mid) 0.99, 1e-02;
  (gale, mid) 0.3, 0.7;
  (calm, high) 0.9, 0.1;
  (gale, high) 0.2, 0.8;
}
"""
JAVABAYES = """\
// A crossing
network "Crossing" { property source http://example.org/{a}; }
variable "wind" { /* two
  values */ type discrete[2] { "calm" "gale" }; property "position = (1; 2) // here"; }
variable "tide" { type discrete[3] { "low" "mid" "high" }; }
variable "ferry" { type discrete[2] { "sails" "stays" }; }
probability ( "wind" ) { default 0.8 0.2; }
probability ( "tide" ) { table 0.25 0.45 0.3 ; }
probability ( "ferry" "wind" "tide" ) { // 12 values
  table 0.6 0.99 0.9 0.05 0.3 0.2 0.4 0.01 0.1 0.95 0.7 0.8 ;
}
"""
XMLBIF = """\
<?xml version="1.0"?>
<!DOCTYPE BIF [ <!ELEMENT BIF ( NETWORK )*> <!ATTLIST BIF VERSION CDATA #REQUIRED> ]>
<BIF VERSION="0.3"><NETWORK>
<!- Variables ->
<VARIABLE TYPE="nature"><NAME>wind</NAME><OUTCOME>calm</OUTCOME><OUTCOME>gale</OUTCOME></VARIABLE>
<VARIABLE><NAME>tide</NAME><OUTCOME>low</OUTCOME><OUTCOME>mid</OUTCOME><OUTCOME>high</OUTCOME></VARIABLE>
<VARIABLE><NAME> ferry </NAME><PROPERTY>x</PROPERTY><OUTCOME>sails</OUTCOME><OUTCOME>stays</OUTCOME></VARIABLE>
<DEFINITION><FOR>wind</FOR><TABLE>0.8 0.2</TABLE></DEFINITION>
<DEFINITION><FOR>tide</FOR><TABLE>0.25 0.45 0.3</TABLE></DEFINITION>
<DEFINITION><FOR>ferry</FOR><GIVEN>wind</GIVEN><GIVEN>tide</GIVEN>
<TABLE><!-- calm --> 0.6 0.4 0.99 0.01 0.9 0.1 <!-- gale --> 0.05 0.95 0.3 0.7 0.2 0.8</TABLE></DEFINITION>
</NETWORK></BIF>
"""
OLD_XMLBIF = """\
<?XML VERSION="1.0"?>
<BIF><NETWORK><NAME>Crossing</NAME>
<VARIABLE><NAME>wind</NAME><TYPE>discrete</TYPE><VALUE>calm</VALUE><VALUE>gale</VALUE></VARIABLE>
<VARIABLE><NAME>tide</NAME><VALUE>low</VALUE><VALUE>mid</VALUE><VALUE>high</VALUE></VARIABLE>
<VARIABLE><NAME>ferry</NAME><VALUE>sails</VALUE><VALUE>stays</VALUE></VARIABLE>
<PROBABILITY><FOR>wind</FOR><TABLE>0.8 0.2</TABLE></PROBABILITY>
<PROBABILITY><FOR>tide</FOR><TABLE>0.25 0.45 0.3</TABLE></PROBABILITY>
<PROBABILITY><FOR>ferry</FOR><GIVEN>wind</GIVEN><GIVEN>tide</GIVEN>
<TABLE>0.6 0.99 0.9 0.05 0.3 0.2 0.4 0.01 0.1 0.95 0.7 0.8</TABLE></PROBABILITY>
</NETWORK></BIF>
"""
XDSL = """\
<?xml version="1.0" encoding="UTF-8"?>
<smile version="1.0" id="Crossing"><nodes>
<cpt id="wind"><state id="calm"/><state id="gale"/><probabilities>0.8 0.2</probabilities></cpt>
<cpt id="tide"><state id="low"/><state id="mid"/><state id="high"/><probabilities>0.25 0.45 0.3</probabilities></cpt>
<cpt id="ferry"><state id="sails"/><state id="stays"/><parents>wind tide</parents>
<probabilities>0.6 0.4 0.99 0.01 0.9 0.1 0.05 0.95 0.3 0.7 0.2 0.8</probabilities></cpt>
</nodes><extensions><genie><node id="wind"><name>Wind</name></node></genie></extensions></smile>
"""
OOBN = NET.replace("net {", "class Harbour { inputs = ();").replace('\\""; }', '\\"";') + "} % end\n"
DSC = """\
belief network "a crossing"
node wind { name : "Wind"; type : discrete [ 2 ] = { "calm", "gale" }; position : (1, 2); }
node tide { type : discrete [ 3 ] = { "low", "mid", "high" }; }
node ferry { type : discrete[2] = { "sails", "stays" }; }
probability ( wind ) { 0.8, 0.2; }
probability ( tide ) { 0.25, 0.45, 0.3; }
// By position.
probability ( ferry | wind, tide ) {
  (0, 0) : 0.6, 0.4;
  (1, 0) : 0.05, 0.95;
  (0, 1) : 0.99, 0.01;
  (1, 1) : 0.3, 0.7;
  (0, 2) : 0.9, 0.1;
  (1, 2) : 0.2, 0.8;
}
"""
DNE = """\
// ~->[DNET-1]->~
bnet Crossing {
comment = "see http://example.org; \\
    {a \\"b\\"}";
visual V1 { nodefont = font {shape= "Arial"; size= 9;}; NodeSet Node {BuiltIn = 1;}; };
node wind { kind = NATURE; discrete = TRUE; states = (calm, gale); parents = (); title = "Wind";
    probs = (0.8, 0.2); belief = (0.5, 0.5);
    visual V1 { link 1 { path = ((1, 2), (3, 4)); }; }; };
node TITLE1 { kind = CONSTANT; discrete = FALSE; parents = (); title = "A crossing"; };
node tide { states = (low, mid, high); probs = (0.25, 0.45, 0.3); };
node ferry { states = (sails, stays); inputs = (, t); parents = (wind, tide);
    probs =
        (((0.6, 0.4), (0.99, 0.01), (0.9, 0.1)),   // calm ;
         ((0.05, 0.95), (0.3, 0.7), (0.2, 0.8)));  // gale ;
    };
};
"""
UAI = """\
BAYES # a crossing
3
2 3 2
3
3 0 1 2
1 1
1 0
12
0.6 0.4 0.99 0.01 0.9 0.1 0.05 0.95 0.3 0.7 0.2 0.8
3 0.25 0.45 0.3
2 0.8 0.2
"""
NAMED_SAMPLES = {
    "a.net": NET,
    "bnlearn.bif": BNLEARN,
    "javabayes.bif": JAVABAYES,
    "new.xml": XMLBIF,
    "old.xml": OLD_XMLBIF,
    "a.xdsl": XDSL,
    "a.oobn": OOBN,
    "a.dsc": DSC,
    "a.dne": DNE,
}
SAMPLES = {**NAMED_SAMPLES, "a.uai": UAI}


def read(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return relac.read_model(folder / name)


def states_of(model):
    variables = model.network.variables
    return {name: variables.states(v) for v, name in enumerate(variables.names)}


def tables_of(model):
    """{child: (parents, nested lists)}"""
    network, names = model.network, model.network.variables.names
    return {
        names[scope[-1]]: ([names[v] for v in scope[:-1]], np.asarray(full_table(network, factor)).tolist())
        for factor, scope in enumerate(network.scope_lists)
    }
