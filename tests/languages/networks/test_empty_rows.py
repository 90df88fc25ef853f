import pytest

import relac

# The lamp is never on without power, so the row for that is never used.
LAMP = """
node power { states = ("no" "yes"); } node lamp { states = ("off" "on"); } node work { states = ("no" "yes"); }
potential (power) { data = (0.25 0.75); }
potential (lamp | power) { data = ((1 0) (0.5 0.5)); }
potential (work | power lamp) { data = (((1 0) (ROW)) ((0.8 0.2) (0.4 0.6))); }
"""


@pytest.mark.parametrize("row", ["0 0", "nan NaN"])
def test_a_row_that_cannot_be_reached_may_be_empty(row):
    answer = relac.compile_model(relac.parse_model(LAMP.replace("ROW", row))).evaluate()
    assert answer.marginals["work"]["yes"] == pytest.approx(0.75 * 0.4)


@pytest.mark.parametrize("row", ["0 0", "nan NaN"])
def test_one_that_can_be_reached_is_refused(row):
    model = relac.parse_model(LAMP.replace("ROW", row).replace("((1 0) (0.5", "((0.9 0.1) (0.5"))
    with pytest.raises(relac.InputError, match="row of work for power=no, lamp=on sums to 0"):
        relac.compile_model(model, normalize=True)


@pytest.mark.parametrize("options", [{"do": {"lamp": "on"}}, {"intervene": ["lamp"]}])
def test_an_intervention_can_reach_it(options):
    with pytest.raises(relac.InputError, match="row of work for power=no, lamp=on sums to 0"):
        relac.compile_model(relac.parse_model(LAMP.replace("ROW", "0 0")), **options)
