"""A limit stops the command inside each stage from the file to the ground network."""

import resource

import pytest

from relac import LimitError
from relac.cli.memory import capped_memory
from relac.support.monitor import Monitor, resident_memory
from tests.helpers.cli import relac, start, write
from tests.helpers.rbn import datum, random_rel, rdef, rel

MANY = 300_000
STAR = "DOMAIN: {%s}; RELATION: r/2 {%s};" % (  # noqa: UP031
    ",".join(f"o{i}" for i in range(2000)),
    "".join(f"(0,{i})" for i in range(2000)),
)
FAN = "a, b, c, x : (r(x,a) & r(x,b) & r(x,c)"
PAIRS = "p(X,Y) :- between(1,999,X), between(1,999,Y)."
CLIQUE = "n(X) :- between(1,50,X). 0.5::e(X,Y) :- n(X), n(Y). "


def repeated(statement, before="", after=""):
    return lambda: before + "".join(statement.replace("#", str(i)) for i in range(MANY)) + after


def product_domain():
    relations = [random_rel("p"), rel("r", "Domain,Domain")]
    return rdef(relations, [datum("r", "[Domain,Domain]")], [f"o{i}" for i in range(3000)])


# The stage, the files, and the options. Left alone, each job spends a second or far more in its stage.
JOBS = {
    "net": ("reading", {"m.net": repeated('node n# { states = ("a"); }')}),
    "bif": ("reading", {"m.bif": repeated("variable n# { type discrete [1] {a}; }")}),
    "xmlbif": ("reading", {"m.xmlbif": repeated("<VARIABLE><NAME>n#</NAME></VARIABLE>", "<NETWORK>", "</NETWORK>")}),
    "xdsl": ("reading", {"m.xdsl": repeated('<cpt id="n#"><state/></cpt>', "<smile><nodes>", "</nodes></smile>")}),
    "uai": ("reading", {"m.uai": f"MARKOV {MANY} {'1 ' * MANY} 0"}),
    "pl": ("reading", {"m.pl": repeated("p#(X) :- q(X).\n")}),
    "pbn": ("reading", {"m.pbn": repeated("random p#.\n")}),
    "rbn": ("reading", {"m.rbn": repeated("p#() = 0.5;\n"), "d.rst": STAR}),
    "rst": ("reading", {"m.rbn": "p(v) = 0.5;", "d.rst": "DOMAIN: {a}; RELATION: r/2 {" + "(0,0)" * MANY + "};"}),
    "rdef": ("reading", {"m.rbn": "p(v) = 0.5;", "d.rdef": product_domain}),
    "join": (
        "finding the requisite network",
        {"m.rbn": f"q(a,b,c) = 0.5; g() = n-or{{ q(a,b,c) | {FAN}) }};", "d.rst": STAR},
        "--query=g()",
    ),
    "cycles": (
        "looking for cycles",
        {"m.rbn": f"g() = 0.5; q(v) = n-or{{ q(v) | {FAN} & less(a,c) & less(c,a)) }};", "d.rst": STAR},
        "--query=g()",
    ),
    "selection": ("grounding", {"m.rbn": "p(v) = 0.5; g() = n-or{ p(a) | a, b : true };", "d.rst": STAR}),
    "clauses": ("grounding", {"m.pbn": "domain d = 1..100000. random s(d). s(X) ~ 0.5."}),
    "proofs": ("proving", {"m.pl": f"0.5::{PAIRS} g :- p(_,_). query(g)."}),
    "least model": ("grounding", {"m.pl": CLIQUE + "r(1). r(Y) :- r(X), e(X,Y). query(r(2))."}),
    "negation": ("grounding", {"m.pl": CLIQUE + "w(X) :- e(X,Y), \\+ w(Y). query(w(1))."}),
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def reach_limit_in(stage, limit, monkeypatch):
    """The limit is passed a little way into the stage, however long the earlier ones took."""
    begin, overrun, looks = Monitor.stage, Monitor._overrun, []

    def note_stage(monitor, name, *details, **more):
        begin(monitor, name, *details, **more)
        looks[:] = [name] if name == stage else []

    def look(monitor):
        looks.extend(looks[:1])
        if len(looks) > 2:
            setattr(monitor, f"{limit}_limit", 1e-9 if limit == "time" else 1)
        return overrun(monitor)

    monkeypatch.setattr("relac.support.monitor._TICK_SECONDS", 0.02)
    monkeypatch.setattr(Monitor, "stage", note_stage)
    monkeypatch.setattr(Monitor, "_overrun", look)


@pytest.mark.parametrize("limit", ["time", "memory"])
@pytest.mark.parametrize("job", JOBS)
def test_a_limit_stops_each_stage(job, limit, monkeypatch, tmp_path):
    stage, files, *options = JOBS[job]
    names = [write(name, text() if callable(text) else text) for name, text in files.items()]
    reach_limit_in(stage, limit, monkeypatch)
    relac("ground", *names, *options, "-o", "out.net").refused(f"{limit} limit", f"while {stage} (", status=3)
    assert not (tmp_path / "out.net").exists()


def test_one_large_step_of_a_reader_cannot_pass_the_memory_limit():
    before, monitor = resource.getrlimit(resource.RLIMIT_DATA), Monitor(memory_limit=resident_memory() + 2**25)
    with pytest.raises(LimitError, match="memory limit"), monitor.watching(), capped_memory():
        bytes(2**30)
    assert resource.getrlimit(resource.RLIMIT_DATA) == before


def test_a_file_that_swells_in_one_step_reaches_the_memory_limit():
    with start("info", write("m.net", "net {}\n" + '"a" %\n' * 3_000_000), "--memory-limit", "120M") as process:
        assert b"memory limit of 120 MB reached" in process.stderr.read() and process.wait() == 3


def test_a_table_of_partial_values_is_refused_before_it_is_made(monkeypatch):
    monkeypatch.setattr(Monitor, "free_memory", lambda _: 2**22)
    parents = "".join(f"p{i}() = 0.5;" for i in range(80))
    terms = ", ".join(f"({i % 20 + 1} * p{i}())" for i in range(80))
    files = write("m.rbn", f"{parents} g() = l-reg{{ {terms} | : }};"), write("d.rst", STAR)
    relac("ground", *files, "-o", "out.net").refused("a table of partial values would take", status=3)


def test_an_element_with_endless_attributes_is_refused():
    text = "<smile>\n<nodes " + " ".join(f'a{i}=""' for i in range(10_001)) + "/></smile>"
    relac("info", write("m.xdsl", text)).refused("m.xdsl:2: an element has more attributes than the limit")
