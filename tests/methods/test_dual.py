"""The search for the multipliers of limits."""

import numpy as np
import pytest

from pyomo_gev.methods.dual import best_multipliers
from pyomo_gev.model.limit import LimitTable

LIMIT = LimitTable(("stock",), np.ones((1, 1)), np.array([0.25]), np.array([np.inf]))


def test_the_charge_that_brings_sales_down_to_the_limit():
    assert best_multipliers(lambda shift: np.exp(-shift), LIMIT, 1.0) == pytest.approx([np.log(4)])


def test_an_oracle_that_remembers_its_last_answer_does_not_keep_the_search_going_round():
    """Sales switch off above a charge of 8, and on again only below 2, as a local best response can."""
    asked, selling = [], True

    def shares(shift):
        nonlocal selling
        asked.append(shift)
        selling = bool(shift[0] < (8 if selling else 2))
        return np.array([float(selling)])

    assert 0 < best_multipliers(shares, LIMIT, 1.0)[0] < 20 and len(asked) < 1000
