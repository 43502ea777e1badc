"""No figure on real data is worse than the manual says."""

import pytest
from scorecard.figures import Figure
from scorecard.groups import GROUPS
from scorecard.record import fault, recorded, row


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("group", GROUPS, ids=lambda group: group.__name__)
def test_no_figure_got_worse(group, tmp_path):
    figures = list(group(tmp_path))
    assert figures
    assert [f"{row(figure)} {why}" for figure in figures if (why := fault(figure))] == []


def test_a_worse_figure_fails_and_a_better_one_passes():
    name = "Ardennes: RMSE"
    assert "worse" in fault(Figure(name, recorded()[name] + 0.003, 3))
    assert "worse" in fault(Figure(name, float("nan"), 3))
    assert "target" in fault(Figure(name, recorded()[name], 3, 0, (0, 0.001)))
    assert "missing" in fault(Figure("Another", 0, 3))
    assert not fault(Figure(name, recorded()[name] - 0.01, 3))
