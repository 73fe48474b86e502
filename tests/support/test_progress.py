"""The line that shows how a long solve is getting on."""

import math

import pyomo_gev as gev
from pyomo_gev.support import progress


def test_the_line_is_shown_only_when_asked_for(case, capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    gev.solve(case("tuna-periods"))
    assert capsys.readouterr() == ("", "")
    gev.solve(case("tuna-periods"), progress=True)
    shown = capsys.readouterr()
    assert not shown.out and "00:00" in shown.err


def test_the_line_holds_only_the_bounds_that_are_known():
    assert progress.standing(1, -math.inf, 2.5) == "round 2, at most 2.5"
    assert progress.standing(0, 1, 2.5) == "round 1, at least 1, at most 2.5"
