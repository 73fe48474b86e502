"""Against xlogit, on choices drawn from a logit."""

import copy

import numpy as np
import pandas as pd
import pytest
from converted import boundary, no_warning, probabilities, spread
from scipy.stats import chi2
from xlogit import MixedLogit, MultinomialLogit

import pyomo_gev as gev

BRANDS, N = ["alpine", "brook", "cedar"], 1500
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "id": np.repeat(range(N), 3),
        "brand": BRANDS * N,
        "price": RNG.uniform(1, 3, 3 * N),
        "shelf": RNG.normal(size=3 * N),
        "coupon": RNG.uniform(0, 0.2, 3 * N),
        "income": np.repeat(RNG.normal(size=N), 3),
        "stocked": np.c_[np.ones((N, 2)), np.arange(N) % 4 != 1].ravel(),
    }
)
DRAWN = DATA.eval("0.7 * shelf - 1.5 * price + coupon - 99 * (1 - stocked)") + RNG.gumbel(size=3 * N)
DATA["chosen"] = (DRAWN.groupby(DATA["id"]).transform("max") == DRAWN).astype(int)
ALL = dict.fromkeys(BRANDS, "price")


def fit(varnames=("price", "shelf"), **options):
    model = MultinomialLogit()
    model.fit(DATA[[*varnames]], DATA["chosen"], varnames, DATA["brand"], DATA["id"], avail=DATA["stocked"], **options)
    return model


def convert(model, situation=DATA[:3], **options):
    options = {"alts": "brand", "prices": ALL, "rivals": ["cedar"], "availability": "stocked"} | options
    return gev.estimators.from_xlogit(model, situation, **options)


@pytest.mark.parametrize("case", [0, 1], ids=["all stocked", "one not"])
@pytest.mark.parametrize(
    ("varnames", "options", "columns"),
    [
        (["price", "shelf"], {"robust": True}, {}),
        (["price", "income", "shelf"], {"isvars": ["income"], "fit_intercept": True, "base_alt": "brook"}, {}),
        (["price", "shelf"], {}, {"addit": "coupon"}),
        (["shelf"], {"fit_intercept": True}, {"scale_factor": "price", "addit": "coupon"}),
    ],
    ids=["robust", "intercepts", "addit", "willingness to pay"],
)
def test_probabilities_and_errors_are_xlogits(varnames, options, columns, case):
    model = fit(varnames, **options, **{key: DATA[name] for key, name in columns.items()})
    rows = DATA[DATA["id"] == case]
    with no_warning():
        problem = convert(model, rows, rivals=["brook", "cedar"], **columns)
    offered = rows[rows["stocked"] == 1].set_index("brand")["price"]
    assert {**problem.current_prices, **problem.rivals} == offered.to_dict() and not problem.no_purchase

    rows = rows.assign(price=[2.9, 1.1, 2.0])
    extra = {key: rows[name] for key, name in columns.items()}
    _, theirs = model.predict(
        rows[varnames], varnames, rows["brand"], rows["id"], avail=rows["stocked"], return_proba=True, **extra
    )
    ours = probabilities(problem, dict(zip(BRANDS, rows["price"])))
    assert [ours.get(brand, 0) for brand in BRANDS] == pytest.approx(theirs[0], rel=1e-9)
    k = list(model.coeff_names).index("_scale_factor" if "scale_factor" in columns else "price")
    assert spread(problem)[-1, -1] ** 0.5 == pytest.approx(model.stderr[k])


def test_willingness_to_pay_gives_the_set_of_the_same_model_in_linear_form():
    linear = convert(fit(fit_intercept=True))
    scaled = convert(fit(["shelf"], fit_intercept=True, scale_factor=DATA["price"]), scale_factor="price")
    assert scaled.nominal.a == pytest.approx(linear.nominal.a, abs=1e-3)
    assert spread(scaled) == pytest.approx(spread(linear), rel=1e-2)


def test_the_guarantee_against_two_outside_brands():
    model, rows = fit(), DATA[:3]
    solution = gev.solve(convert(model, prices={"alpine": "price"}, rivals=None, costs={"alpine": 1}))
    x = solution.prices["alpine"]
    design = rows.assign(price=[x, *rows["price"][1:]])[["price", "shelf"]].to_numpy()
    y = np.exp(design @ boundary(model.coeff_, (model.covariance + model.covariance.T) / 2, chi2.ppf(0.95, 2) ** 0.5))
    least = ((x - 1) * y[0] / y.sum(axis=0)).min()
    assert solution.profit <= least <= solution.profit * 1.0001


def test_the_situation_is_read_by_label():
    model = fit()
    shuffled = convert(model, DATA.iloc[[2, 0, 1], ::-1].set_index(["id", "brand"]))
    assert shuffled.nominal.a == convert(model).nominal.a and shuffled.rivals == convert(model).rivals


def test_intercepts_are_not_guessed_for_rows_out_of_order():
    with pytest.raises(gev.InputError, match="Sort each situation by 'brand'"):
        convert(fit(fit_intercept=True), DATA.iloc[[2, 0, 1]])


def test_probabilities_that_differ_from_xlogits_are_refused():
    model = fit()
    other = copy.deepcopy(model)
    other.coeff_ *= 1.0001
    model.predict = other.predict
    with pytest.raises(gev.UnsupportedError, match="xlogit gives 'alpine' the probability"):
        convert(model)


def test_an_estimation_that_did_not_converge_is_pointed_out():
    with pytest.warns(gev.GevWarning, match="did not converge"):
        convert(fit(maxiter=0, verbose=0), level=None)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MixedLogit, {}, "random coefficients"),
        (MultinomialLogit, {}, "after its fit"),
        (lambda: fit(skip_std_errs=True), {}, "skip_std_errs"),
        (lambda: fit(["shelf"], scale_factor=DATA["price"]), {}, "name its column in scale_factor"),
        (fit, {"situation": DATA[:6]}, "has 6 rows.*one choice situation"),
        (fit, {"situation": DATA[:3].drop(columns="shelf")}, "no column 'shelf'"),
        (fit, {"situation": DATA[:3].assign(shelf=np.nan)}, "shelf of 'alpine' is nan"),
        (fit, {"prices": {"alpine": "cost"}}, "unknown variable of the model 'cost'"),
        (fit, {"prices": {"alpin": "price"}}, "Did you mean 'alpine'"),
    ],
)
def test_invalid_arguments(model, options, message):
    with pytest.raises(gev.GevError, match=message):
        convert(model(), **options)
