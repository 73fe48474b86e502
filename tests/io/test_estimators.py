"""Against the real packages, on the data that they ship."""

import numpy as np
import pandas as pd
import pyblp
import pytest
from scipy.stats import chi2

import pyomo_gev as gev

pyblp.options.verbose = False


def probabilities(problem, prices):
    a, b = problem.nominal.a, problem.nominal.b
    return problem.network.probabilities({i: a[i] - b[problem.partition_of[i]] * prices[i] for i in a})


def spread(problem):
    """The covariance of (a, b) that the ellipsoid stands for."""
    return problem.uncertainty[0].covariance


@pytest.mark.parametrize("model", ["logit", "nested", "nested by group", "fixed effects", "price in theta"])
def test_pyblp(model):
    nevo = model == "fixed effects"
    data = pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION if nevo else pyblp.data.BLP_PRODUCTS_LOCATION)
    formulation = (
        pyblp.Formulation("prices", absorb="C(product_ids)")
        if nevo
        else pyblp.Formulation("1 + prices + hpwt + air + mpd + space")
    )
    options = {
        "nested": {"rho": 0.3},
        "nested by group": {"rho": [0.2, 0.3, 0.4], "rho_bounds": ([0.1] * 3, [0.6] * 3)},
    }.get(model, {})
    if model == "price in theta":
        options = {"rho": 0.3, "beta": [np.nan, -0.1, *[np.nan] * 4]}
    data = data.assign(nesting_ids=data["region"]) if "rho" in options else data
    results = pyblp.Problem(formulation, data).solve(**options)
    market = data["market_ids"].iloc[-1]
    rows = data[data["market_ids"] == market]
    costs = 0.5 * rows["prices"].to_numpy()
    problem = gev.estimators.from_pyblp(results, market, costs=costs, level=0.3)  # three ρ leave α weakly identified

    for prices in (rows["prices"].to_numpy(), rows["prices"].to_numpy() * np.linspace(0.8, 1.3, len(rows))):
        ours = probabilities(problem, dict(zip(problem.products, prices)))
        assert list(ours.values()) == pytest.approx(results.compute_shares(prices, market_id=market).ravel(), rel=1e-9)
    joint = results.compute_prices(firm_ids=np.zeros(len(rows)), costs=costs, market_id=market).ravel()
    known = gev.solve(gev.estimators.from_pyblp(results, market, costs=costs, level=None))
    assert list(known.prices.values()) == pytest.approx(joint, rel=1e-8)
    assert spread(problem)[-1, -1] ** 0.5 == pytest.approx(results.beta_se[results.beta_labels.index("prices"), 0])
    assert 0 < gev.solve(problem).profit < known.profit


def test_pyblp_models_that_are_not_gev_or_not_linear():
    data = pd.read_csv(pyblp.data.BLP_PRODUCTS_LOCATION)
    results = pyblp.Problem(pyblp.Formulation("1 + log(prices) + hpwt"), data).solve()
    with pytest.raises(gev.UnsupportedError, match="linear in prices"):
        gev.estimators.from_pyblp(results, 1990)
    with pytest.raises(gev.InputError, match="unknown market 1890"):
        gev.estimators.from_pyblp(pyblp.Problem(pyblp.Formulation("1 + prices"), data).solve(), 1890)


@pytest.mark.parametrize("model", ["logit", "nested", "cross-nested", "outside nest"])
def test_biogeme(model):
    from biogeme import models, nests
    from biogeme.biogeme import BIOGEME
    from biogeme.data import swissmetro as sm
    from biogeme.database import Database
    from biogeme.expressions import Beta, log
    from biogeme.jax_calculator.single_formula import get_value_c
    from biogeme.parameters import Parameters

    frame = (
        sm.read_data()
        .dataframe.query("CAR_AV_SP == 1 and TRAIN_AV_SP == 1 and GA == 0")
        .iloc[::29]
        .reset_index(drop=True)
    )
    time, cost = Beta("time", 0, None, None, 0), Beta("cost", 0, None, None, 0)
    utilities = {
        1: Beta("train", 0, None, None, 0) + time * sm.TRAIN_TT / 100 + cost * sm.TRAIN_CO / 100,
        2: Beta("metro", 0.4, None, None, 1)
        + time * sm.SM_TT / 100
        + cost * sm.SM_CO / 100,  # fixed, so not in the results
        3: Beta("car", 0, None, None, 0) + time * sm.CAR_TT / 100 + cost * sm.CAR_CO / 100,
    }
    mu, alpha, prices = (
        Beta("mu", 1.5, 1.2, 4, 0),
        Beta("alpha", 0.5, 0.2, 0.8, 0),
        {1: "TRAIN_CO", 2: "SM_CO"},
    )
    structure, probability = None, lambda i: models.logit(utilities, None, i)
    if model == "cross-nested":
        both = (
            nests.OneNestForCrossNestedLogit(mu, {1: alpha, 2: 0.3}),
            nests.OneNestForCrossNestedLogit(Beta("fixed", 2.5, 1, 9, 1), {1: 1 - alpha, 2: 0.7}),
        )
        structure, probability = (
            nests.NestsForCrossNestedLogit([1, 2, 3], both),
            lambda i: models.cnl(utilities, None, structure, i),
        )
    elif model != "logit":
        structure = nests.NestsForNestedLogit(
            [1, 2, 3], (nests.OneNestForNestedLogit(mu, [1, 2] if model == "nested" else [1, 3], "k"),)
        )
        probability = lambda i: models.nested(utilities, None, structure, i)  # noqa: E731
    estimator = BIOGEME(
        Database("swissmetro", frame),
        log(probability(sm.CHOICE)),
        parameters=Parameters(),
        generate_html=False,
        generate_yaml=False,
        save_iterations=False,
    )
    estimator.model_name = "swissmetro"
    results, row = estimator.estimate(), frame.iloc[0]
    if model == "outside nest":
        with pytest.raises(gev.UnsupportedError, match="nest holds both"):
            gev.estimators.from_biogeme(results, utilities, situation=row, prices=prices, nests=structure)
        prices = {2: "SM_CO"}
    # The sample is small, as Biogeme's time grows with it, so a 95% ellipsoid would reach b = 0.
    problem = gev.estimators.from_biogeme(results, utilities, situation=row, prices=prices, nests=structure, level=0.3)

    for factor in (1, 1.7):
        changed = frame.iloc[:1].assign(SM_CO=row["SM_CO"] * factor)
        theirs = {
            i: float(get_value_c(probability(i), False, False, Database("one", changed), results.get_beta_values())[0])
            for i in prices
        }
        assert probabilities(problem, {i: changed[name].iloc[0] for i, name in prices.items()}) == pytest.approx(
            theirs, rel=1e-9
        )
    k = results.beta_names.index("cost")
    assert spread(problem)[-1, -1] == pytest.approx(results.robust_variance_covariance_matrix[k, k] / 100**2)
    assert gev.solve(problem).status == "optimal"
    if model == "logit":
        with pytest.raises(gev.UnsupportedError, match="not linear in 'SM_CO'"):
            gev.estimators.from_biogeme(results, {**utilities, 2: cost * sm.SM_CO**2}, situation=row, prices=prices)


@pytest.mark.filterwarnings("ignore:(?s).*larch v6 is experimental")
def test_larch():
    import larch

    model = larch.example(22)  # the MTC work mode choice data, with motorised and non-motorised nests
    model.pvals = {
        "mu_motor": 0.7,
        "mu_nonmotor": 0.55,
        "motorized_time": -0.02,
        "nonmotorized_time": -0.04,
        "costbyincome": -0.04,
        "ASC_SR2": -1.3,
    }
    names = [str(model.graph.nodes[code]["name"]) for code in range(1, 7)]
    for utilities, theirs in zip(model.utility(stop_case=30), model.probability(stop_case=30)):
        u = {name: x for name, x in zip(names, utilities) if np.isfinite(x)}
        network = gev.estimators.larch_network(
            model.graph, dict(zip(model.pnames, model.pvals)), unavailable=set(names) - set(u)
        )
        outside = {"Bike", "Walk"} & set(u)
        if outside:
            problem = gev.estimators.from_coefficients(
                network,
                {"cost": -1},
                None,
                dict.fromkeys(u, {}),
                price="cost",
                offset=u,
                outside=outside,
                level=None,
            )
            ours = probabilities(problem, dict.fromkeys(u, 0))
            assert ours == pytest.approx({name: p for name, p in zip(names, theirs) if name in ours}, rel=1e-9)
        given_a_trip = network.probabilities({name: x + 800 for name, x in u.items()})
        assert given_a_trip == pytest.approx({name: p for name, p in zip(names, theirs) if name in u}, rel=1e-9)
    with pytest.raises(gev.InputError, match="'Motorized'.*reciprocal"):
        gev.estimators.larch_network(model.graph, {"mu_motor": 1.4, "mu_nonmotor": 1})


NAMES = ["price", "size", "brand"]
ESTIMATES = pd.Series([-0.8, 0.5, 1.0], NAMES)
COVARIANCE = pd.DataFrame([[0.01, 0.002, 0], [0.002, 0.04, -0.01], [0, -0.01, 0.09]], NAMES, NAMES)
DESIGN = pd.DataFrame({"size": [2, 3, 1], "brand": [1, 0, 0]}, ["x", "y", "none"])


def from_coefficients(estimates=ESTIMATES, covariance=COVARIANCE, design=DESIGN, **options):
    return gev.estimators.from_coefficients(
        gev.multinomial(DESIGN.index),
        estimates,
        covariance,
        design,
        price="price",
        outside=["none"],
        **options,
    )


def test_the_ellipsoid_covers_the_truth_at_its_level():
    ellipsoid = from_coefficients(covariance=COVARIANCE.iloc[::-1], level=0.9).uncertainty[0]
    assert ellipsoid.radius**2 == pytest.approx(chi2.ppf(0.9, 3))
    price, size, brand = np.random.default_rng(0).multivariate_normal(ESTIMATES, COVARIANCE, 20_000).T
    u = np.linalg.solve(ellipsoid.matrix, np.array([size + brand, 2 * size, -price]) - ellipsoid.origin[:, None])
    assert (np.linalg.norm(u, axis=0) <= 1).mean() == pytest.approx(0.9, abs=0.01)


def test_coefficients_absent_from_the_covariance_are_fixed():
    assert from_coefficients(covariance=COVARIANCE.iloc[:2, :2]).uncertainty[0].dimension == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimates": ESTIMATES.abs()}, "must be negative"),
        ({"covariance": 25 * COVARIANCE}, "largest valid level is just below 0.535"),
        ({"level": 95}, "fraction"),
        ({"design": DESIGN.assign(price=1)}, "price coefficient 'price'"),
        ({"design": DESIGN.assign(sise=1)}, "Did you mean 'size'"),
    ],
)
def test_invalid_estimates(changes, message):
    with pytest.raises(gev.InputError, match=message):
        from_coefficients(**changes)
