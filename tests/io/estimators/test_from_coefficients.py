"""Against closed forms and draws of the coefficients."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from converted import boundary, no_warning, probabilities, spread
from scipy.stats import chi2

import pyomo_gev as gev

NAMES = ["price", "size", "brand"]
ESTIMATES = pd.Series([-0.8, 0.5, 1.0], NAMES)
COVARIANCE = pd.DataFrame([[0.01, 0.002, 0], [0.002, 0.04, -0.01], [0, -0.01, 0.09]], NAMES, NAMES)
DESIGN = pd.DataFrame({"size": [2, 3, 1], "brand": [1, 0, 0]}, ["x", "y", "none"])
LOGIT = gev.multinomial(DESIGN.index)


def convert(estimates=ESTIMATES, covariance=COVARIANCE, design=DESIGN, network=LOGIT, **options):
    options = {"price": "price", "outside": ["none"]} | options
    return gev.estimators.from_coefficients(network, estimates, covariance, design, **options)


def test_the_ellipsoid_covers_the_truth_at_its_level():
    ellipsoid = convert(covariance=COVARIANCE.iloc[::-1], level=0.9).uncertainty[0]
    assert ellipsoid.radius**2 == pytest.approx(chi2.ppf(0.9, 3))
    price, size, brand = np.random.default_rng(0).multivariate_normal(ESTIMATES, COVARIANCE, 20_000).T
    u = np.linalg.solve(ellipsoid.matrix, np.array([size + brand, 2 * size, -price]) - ellipsoid.origin[:, None])
    assert (np.linalg.norm(u, axis=0) <= 1).mean() == pytest.approx(0.9, abs=0.01)


def test_coefficients_absent_from_the_covariance_are_fixed():
    assert convert(covariance=COVARIANCE.iloc[:2, :2]).uncertainty[0].dimension == 2


@pytest.mark.parametrize("mu", [1.0, 2.0], ids=["apart", "in the product's nest"])
def test_the_guarantee_is_the_least_profit_with_several_outside_alternatives(mu):
    """Their log-sum is convex in the coefficients, so its tangent would guarantee more than can be had."""
    names = ["price", "bus", "car"]
    estimates = pd.Series(-1.0, names)
    covariance = pd.DataFrame([[1e-4, 0, 0], [0, 0.25, -0.2], [0, -0.2, 0.25]], names, names)
    design = pd.DataFrame({"bus": [0, 1, 0], "car": [0, 0, 1]}, ["rail", "bus", "car"])
    network = gev.nested({"public": ["rail", "bus"]}, mu=mu, alone=["car"]) if mu > 1 else gev.multinomial(design.index)
    problem = convert(estimates, covariance, design, network, outside=["bus", "car"])
    assert (problem.products, problem.rivals, problem.no_purchase) == (("rail",), {"bus": 0, "car": 0}, False)

    solution = gev.solve(problem)
    slope, bus, car = boundary(estimates, covariance, chi2.ppf(0.95, 3) ** 0.5)
    x = solution.prices["rail"]
    rail = np.exp(mu * slope * x)
    public = rail + np.exp(mu * bus)
    least = (x * rail / public * public ** (1 / mu) / (public ** (1 / mu) + np.exp(car))).min()
    assert solution.profit <= least <= solution.profit * 1.002


@pytest.mark.parametrize("changes", [{"level": None}, {"design": DESIGN.assign(size=[2, 1, 1])}])
def test_outside_alternatives_that_move_alike_are_the_option_of_not_buying(changes):
    problem = convert(outside=["y", "none"], offset={"y": 0.3}, **changes)
    assert problem.no_purchase and problem.network.products == ("x",)
    y = np.exp(changes.get("design", DESIGN) @ ESTIMATES[1:] + [-0.8 * 2, 0.3, 0])
    assert probabilities(problem, {"x": 2}) == pytest.approx({"x": y["x"] / y.sum()})


@pytest.mark.parametrize("no_purchase", [True, False])
def test_rivals(no_purchase):
    problem = convert(outside=(), rivals={"y": 1.9, "none": 0.4}, no_purchase=no_purchase, costs={"x": 0.5})
    y = np.exp(DESIGN @ ESTIMATES[1:] - 0.8 * np.array([2, 1.9, 0.4]))
    assert probabilities(problem, {"x": 2}) == pytest.approx((y / (y.sum() + no_purchase)).to_dict())

    solution = gev.solve(problem)
    price, size, brand = boundary(ESTIMATES, COVARIANCE, chi2.ppf(0.95, 3) ** 0.5)
    x = solution.prices["x"]
    own = np.exp(2 * size + brand + price * x)
    least = ((x - 0.5) * own / (own + np.exp(3 * size + price * 1.9) + np.exp(size + price * 0.4) + no_purchase)).min()
    assert solution.profit <= least <= solution.profit * 1.002


def test_a_rivals_price_may_be_a_range():
    assert convert(rivals={"y": (1.5, 2)}).rivals == {"y": (1.5, 2)}


def test_what_moves_all_utilities_alike_costs_no_degree_of_freedom():
    options = {"outside": (), "rivals": {"none": 1}, "no_purchase": False}
    with_it = convert(design=DESIGN.assign(brand=1), **options)
    without = convert(design=DESIGN.assign(brand=0), **options)
    assert with_it.uncertainty[0].radius ** 2 == pytest.approx(chi2.ppf(0.95, 2))
    assert spread(with_it) == pytest.approx(spread(without))


def test_a_covariance_from_a_numerical_hessian():
    lopsided = COVARIANCE.copy()
    lopsided.loc["size", "brand"] *= 1 + 2e-5
    assert spread(convert(covariance=lopsided)) == pytest.approx(spread(convert()), rel=1e-4)
    lopsided.loc["size", "brand"] *= 1.1
    with pytest.raises(gev.InputError, match="not symmetric at 'size' and 'brand'"):
        convert(covariance=lopsided)


@pytest.mark.parametrize("form", [lambda x: x, lambda x: x.T.to_dict(), xr.DataArray], ids=["pandas", "dict", "xarray"])
def test_whatever_has_labels_is_read_by_label(form):
    series = {"costs": pd.Series({"y": 2.0, "x": 1.0}), "offset": pd.Series({"y": 0.2, "x": 0.1})}
    problem = convert(
        form(ESTIMATES.iloc[[1, 2, 0]]),
        form(COVARIANCE.iloc[[2, 1, 0], [0, 2, 1]]),
        form(DESIGN.iloc[::-1, ::-1]),
        **{key: form(value) for key, value in series.items()},
    )
    assert problem.costs == {"x": 1, "y": 2} and problem.nominal.a == pytest.approx({"x": 1.6, "y": 1.2})
    jacobian = np.array([[0, 1, 1], [0, 2, 0], [-1, 0, 0]])
    assert spread(problem) == pytest.approx(jacobian @ COVARIANCE.to_numpy() @ jacobian.T)


def test_a_coefficient_that_nothing_uses_is_named():
    with pytest.warns(gev.GevWarning, match="'brand'"):
        convert(design=DESIGN[["size"]])
    with_nest = pd.concat([ESTIMATES, pd.Series({"lambda": 0.625})])
    with pytest.warns(gev.GevWarning, match="'lambda'"):
        convert(with_nest)
    with no_warning():
        convert(with_nest, network=gev.nested({"ours": ["x", "y"]}, mu=1.6, alone=["none"]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimates": ESTIMATES.abs()}, "must be negative"),
        ({"covariance": 25 * COVARIANCE}, "largest valid level is just below 0.535"),
        ({"covariance": None}, "covariance is None.*level=None"),
        ({"covariance": COVARIANCE.mask(np.diag([False, True, False]))}, "covariance of 'size' is not a finite"),
        ({"level": 95}, "fraction"),
        ({"design": DESIGN.assign(price=1)}, "price coefficient 'price'"),
        ({"design": DESIGN.assign(sise=1)}, "Did you mean 'size'"),
        ({"outside": (), "no_purchase": False}, "profit has no bound; name some in rivals"),
        ({"no_purchase": "no"}, "True or False"),
        ({"rivals": {"none": 1}}, "'none' is an outside alternative"),
        ({"rivals": ["y"]}, "'y' has no price"),
        ({"rivals": {"x": 1, "y": 1}}, "nothing to price"),
    ],
)
def test_invalid_estimates(changes, message):
    with pytest.raises(gev.InputError, match=message):
        convert(**changes)
