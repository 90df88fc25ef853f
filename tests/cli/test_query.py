"""What `relac query` compiles in, and what it gives online."""

import pytest

from tests.helpers.cli import relac


@pytest.mark.parametrize("value", ["NA|0", "!None", '["NA", "0"]'])
def test_a_value_that_allows_several_states_is_given_online(value):
    (record,) = relac("query", "garden.net", "--given", f"soil={value}", "--format", "jsonl").ok().records
    assert record["probability"] == pytest.approx(0.5)
    assert record["marginals"]["soil"] == pytest.approx({"NA": 0.4, "None": 0, "0": 0.6})


def test_only_one_state_can_be_compiled_in():
    relac("compile", "garden.net", "--given", "soil=!None", "-o", "x.ac").refused("only one state of soil")
    relac("compile", "garden.net", "--given", "rain=!false", "-o", "x.ac").ok()
    assert relac("eval", "x.ac", "--format", "jsonl").ok().records[0]["probability"] == pytest.approx(0.3)


def test_the_options_of_markov_logic_are_refused_for_other_models():
    relac("query", "garden.net", "--closed", "rain").refused("apply only to Markov logic")
