import pytest

import relac
from relac.models.atoms import find_state


@pytest.mark.parametrize(
    ("states", "positions"),
    [
        (["0 - 5", "5 - 10"], {0: 0, 4.99: 0, 5: 1, 10: 1}),
        (["-infinity - -2", "-2 - infinity"], {-1e9: 0, -2: 1, "+3": 1}),
        (["(0.5, 1.5]", "(1.5, 2.5]"], {1.5: 0, "2": 1, ".75": 0}),
        (["[1;2[", "[2;3]"], {2: 1, 3: 1}),
        (["[-1e+03,0]", "(0,1e+03]"], {0: 0, 1000: 1}),
        (["<5", "5-12", "12+"], {4: 0, 5: 1, 12: 2}),
        (["1-3", "4-6", "unknown"], {3: 0, 4: 1}),
        (["< 0", "0 to 2.5", ">= 2.5"], {-1: 0, 0: 1, 2.5: 2}),
        (["0", "0 to 1", "1 to 2"], {0: 0, 0.5: 1}),
        (["0 - 10", "7"], {7: 1, "7.0": 1, 8: 0}),
    ],
)
def test_a_number_names_the_interval_that_holds_it(states, positions):
    assert {value: find_state("x", states, value) for value in positions} == positions


@pytest.mark.parametrize(
    ("states", "value"),
    [
        (["0 - 5", "5 - 10"], 11),
        (["(0, 1]", "(1, 2]"], 0),
        (["1-3", "4-6"], 3.5),
        (["0 - 5", "3 - 8"], 4),
        (["5-1"], 3),
    ],
)
def test_one_in_no_interval_or_in_two_is_refused(states, value):
    with pytest.raises(relac.EvidenceError, match="has no state"):
        find_state("x", states, value)
