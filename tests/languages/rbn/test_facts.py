"""Tables of facts, with a domain file and without."""

import pytest

import relac
from relac import InputError, RelacWarning
from relac.models.facts import FactTable
from tests.helpers.rbn import chances, datum, random_rel, rdef, rel, rst


def model_of(text, domain=None, **tables):
    """A table is its rows, the header first, with | between the rows and ; between the cells."""
    facts = {}
    for name, written in tables.items():
        header, *rows = [row.split(";") for row in written.split("|")]
        columns = tuple([row[at] for row in rows] for at in range(len(header)))
        facts[name] = FactTable(tuple(header), columns, f"{name}.csv", range(2, 2 + len(rows)))
    return relac.parse_model(text, "rbn", domain, facts=facts)


def test_the_objects_follow_from_the_tables_in_their_order():
    model = model_of("p(v) = (zero(v) : 0.9, n-or{ 0.5 | w : knows(w, v) });", knows="a;b|zoe;bob|ann;bob|zoe;bob")
    assert chances(model) == pytest.approx({"p(zoe)": 0.9, "p(bob)": 0.75, "p(ann)": 0})


def test_types_are_told_by_the_variables_that_stand_in_a_column():
    text = """rain([city]c) = 0.5; @wet(x) = n-or{ rain(y) | y : lives(x, y) };
        late([person]v) = (@wet(v) : 0.4, 0); cross([person]v) = n-or{ late(w) | w : meets(v, w) };"""
    found = chances(model_of(text, lives="who;where|ann;oslo", meets="a;b|bob;ann|bob;cy"))
    late = {"late(ann)": 0.2, "late(bob)": 0, "late(cy)": 0}
    assert found == pytest.approx({"rain(oslo)": 0.5, **late, "cross(ann)": 0, "cross(bob)": 0.2, "cross(cy)": 0})


def test_a_type_is_told_by_its_own_table_or_by_a_header():
    text = "p([person]v) = n-or{ 0.5 | w, x : likes(w, x) };"
    assert chances(model_of(text, likes="person;food|ann;rice")) == {"p(ann)": 0.5}
    assert chances(model_of(text, likes="person;food|ann;rice", person="name|bob")) == {"p(bob)": 0.5}
    with pytest.raises(InputError, match=r"type person is not a unary relation of the facts \(likes.csv\)"):
        model_of(text, likes="who;food|ann;rice")


def test_the_model_tells_the_kind_of_a_value():
    text = "p(v) = ((size(v)=big * risk(v)) + (size(v)=wish(v) * 0.01) + sum{ 0.1 | : old(v) });"
    tables = {
        "size": "x;value|a;big|b;small",
        "wish": "Value;x|big;a|tiny;b",
        "risk": "x;value|a;0.25|b;1e-3",
        "old": "x;value|a;0|b;TRUE",
    }
    assert chances(model_of(text, **tables)) == pytest.approx({"p(a)": 0.26, "p(b)": 0.1})


def test_a_column_called_value_may_be_an_argument():
    assert chances(model_of("p(v) = sum{ 0.1 | w : has(v, w) };", has="key;value|a;b"))["p(a)"] == 0.1


def test_tables_add_to_a_domain():
    relations = [rel("town"), rel("toll", "town,town", "numeric", "0.125"), random_rel("p", "town,town")]
    domain = rdef(relations, [datum("toll", "(a,a)", "1")], objects="a")
    found = chances(model_of("p(v, w) = toll(v, w);", domain, toll="from;to;value|a;b;0.5"))
    assert found == {"p(a,a)": 1, "p(a,b)": 0.5, "p(b,a)": 0.125, "p(b,b)": 0.125}
    found = chances(model_of("p(v) = sum{ 0.1 | w : e(w, v) };", rst(2, e=[(0, 1)]), e="a;b|new;o1"))
    assert found == pytest.approx({"p(o0)": 0, "p(o1)": 0.2, "p(new)": 0})


@pytest.mark.parametrize(
    ("cell", "name"),
    [("Lee, Ann", "'Lee, Ann'"), ("_", "'_'"), ("x) = 1", "'x) = 1'"), ("'a", r"'\'a'"), ("a b", "a b")],
)
def test_a_cell_is_only_ever_a_name(cell, name):
    model = model_of("p(v, w) = (e(v, w) : 0.5, 0);", e=f"a;b|{cell};z")
    assert chances(model, query=f"p({name},z)") == {f"p({name},z)": 0.5}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"r": "x;value|a;0.5|b;high"}, r"r.csv:3: r needs a number"),
        ({"r": "x;value|a;0.5|a;0.25"}, r"r.csv:3: an earlier row gives this atom of r another value"),
        ({"r": "x;probability|a;0.5"}, r"r.csv: r has arity 1, but its table has the columns x, probability"),
        ({"r": "x|a", "p": "x|a"}, r"p.csv: p is probabilistic, so its values are evidence"),
        ({"r": "x;value|a;0.5", "t": "x|b"}, r"uses r\(b\), which is not listed"),
    ],
)
def test_faults(tables, message):
    with pytest.raises(InputError, match=message):
        chances(model_of("p(v) = (r(v) * n-or{ 1 | w : true }); @unused(v) = t(v);", **tables))


def test_a_table_that_the_model_does_not_use_gives_a_warning():
    with pytest.warns(RelacWarning, match="no relation know, .*did you mean 'knows'"):
        model_of("p(v) = (knows(v) : 0.5, 0);", knows="x|a", know="x;value|b;0.5")
