"""The allowance for a markup's range, against sampled moves."""

import numpy as np
import pytest
from known_customers import plain_value, random_cases

from pyomo_gev.proofs.intervals import Interval
from pyomo_gev.proofs.optimum.cases import NOT_OFFERED
from pyomo_gev.proofs.optimum.priced_out import greatest_change


@pytest.mark.parametrize("low", [0.0, 4.0, 60.0])
def test_no_move_within_the_range_changes_more(low):
    for seed in range(21):
        rng = np.random.default_rng(seed)
        network, cases = random_cases(seed, markups=3, form=[bool(seed % 2)])
        box = Interval(np.full(3, -1.0), np.full(3, low + 3))
        before = box.low + box.width * rng.random((300, 3)) ** 3
        before[rng.random(before.shape) < 0.2] = NOT_OFFERED
        after = before.copy()
        before[:, 0], after[:, 0] = low + 3 * rng.random((2, 300)).round(1)
        change = np.abs(plain_value(network, cases, after) - plain_value(network, cases, before)).max()
        allowance = greatest_change(cases, 0, (low, low + 3), box)
        assert change <= allowance + 1e-13
        assert low < 60 or allowance < 1e-3
