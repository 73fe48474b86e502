"""Fix-and-optimise: which integers change together, and that doing so improves a plan."""

import sys

import numpy as np
import pytest
from blocks import solve
from reference import ROOT
from scipy import sparse

from pyomo_gev.embedding.steps.integers import Chooser
from pyomo_gev.embedding.steps.neighbourhoods import SIZE, neighbourhoods
from pyomo_gev.embedding.steps.program import Program

sys.path.insert(0, str(ROOT / "solvers"))
import jobs  # noqa: E402


def binaries(count, equations=(), limits=()):
    """A program whose objective holds every column. Each other row is given by its columns."""
    matrix = np.array([np.isin(np.arange(count), row) for row in [range(count), *equations, *limits]], dtype=float)
    row_low = np.array([-np.inf] + [1.0] * len(equations) + [-np.inf] * len(limits))
    row_high = np.array([np.inf] + [1.0] * (len(matrix) - 1))
    ones = np.ones(count)
    return Program(sparse.csr_array(matrix), row_low, row_high, 0 * ones, ones, ones > 0, ones)


def test_a_plan_over_time_is_split_by_product_and_then_by_period():
    grid = np.random.default_rng(0).permutation(3 * SIZE).reshape(SIZE, 3)  # period × product
    balances = [grid[t : t + 2, i] for t in range(SIZE - 1) for i in range(3)]
    found = [set(one) for one in neighbourhoods(binaries(grid.size, balances, grid))]
    assert sorted(map(sorted, found[:3])) == sorted(map(sorted, grid.T))
    assert set().union(*found[3:]) == set(grid.flat)
    for one in found[3:]:
        periods = [t for t, row in enumerate(grid) if one & set(row)]
        assert periods == list(range(periods[0], periods[-1] + 1)) and len(periods) <= SIZE // 3 + 3


def test_a_row_over_everything_brings_nothing_nearer():
    grid = np.random.default_rng(0).permutation(3 * SIZE).reshape(SIZE, 3)
    balances = [grid[t : t + 2, i] for t in range(SIZE - 1) for i in range(3)]
    plain = neighbourhoods(binaries(grid.size, balances, grid))
    with_total = neighbourhoods(binaries(grid.size, [*balances, range(grid.size)], grid))
    assert np.array_equal(plain, with_total)


@pytest.mark.parametrize("limits", [[], [range(3 * SIZE + 1)]], ids=["no row", "one row"])
def test_integers_that_are_equally_near_do_not_overlap_and_a_fixed_one_is_left_out(limits):
    count = 3 * SIZE + 1
    program = binaries(count, limits=limits).holding(np.arange(count) == 5, np.zeros(count))
    assert sorted(np.concatenate(neighbourhoods(program))) == [k for k in range(count) if k != 5]


def test_neighbourhoods_alone_improve_a_plan_with_every_set_up(monkeypatch):
    job = jobs.LotSizing(weeks=5)
    wasteful = job.model()
    wasteful.setup.fix(1)
    solve(wasteful)
    by_mixing = Chooser.by_mixing
    by_coarse_tables = Chooser.by_coarse_tables
    changes = []

    def every_set_up(chooser, x):
        if chooser.tried:
            return None
        choice = by_mixing(chooser, x)
        chooser.is_hard = True
        return choice._replace(x=np.where(chooser.search.program.integer, 1.0, choice.x))

    def recorded(chooser, x, held):
        choice = by_coarse_tables(chooser, x, held)
        changed = np.flatnonzero(chooser.search.program.integer & (choice.x != x))
        changes.append((set(changed), set(held)))
        return choice

    monkeypatch.setattr(Chooser, "by_mixing", every_set_up)
    monkeypatch.setattr(Chooser, "at_present_prices", lambda *_: None)
    monkeypatch.setattr(Chooser, "by_coarse_tables", recorded)
    results = solve(m := job.model())
    assert changes and all(held and not changed & held for changed, held in changes)
    assert wasteful.goal() + 400 < m.goal() <= min(job.earned(m), results.problem.upper_bound)  # a set-up costs 400
