"""xlogit's multinomial logit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...choice.families import multinomial
from ...errors import InputError, UnsupportedError
from ...model.problem import PricingProblem
from ...support.checks import as_dict, brief, listing, number, require_known, require_unique
from ...support.numerics import Array, Label
from .agreement import require_agreement, trial_prices
from .assembly import pricing_problem
from .fitted import Estimate, Fitted, network_without, warn_not_converged
from .labels import as_flag


def from_xlogit(
    model: Any,
    situation: Any,
    *,
    alts: str,
    prices: Mapping[Label, str],
    availability: str | None = None,
    addit: str | None = None,
    scale_factor: str | None = None,
    rivals: Iterable[Label] | Mapping[Label, Any] | None = None,
    costs: Mapping[Label, float] | None = None,
    partitions: Mapping[Label, Any] | None = None,
    level: float | None = 0.95,
) -> PricingProblem:
    """The pricing problem of one choice situation under a fitted `xlogit.MultinomialLogit`.

    Args:
        situation: a DataFrame with the situation's rows of the long data. Its prices are today's.
        alts: the column that names the alternatives.
        prices: the price column of each product and rival. The other alternatives are outside alternatives.
        availability, addit, scale_factor: the columns that `fit` was given as `avail`, `addit` and `scale_factor`.
        rivals: the priced alternatives that others sell: a list of them at their observed prices, or a mapping
            from each to its price or a range (low, high).
        level: the confidence level, for the covariance that `fit` computed; or None.
    """
    _require_logit(model, scale_factor, level)
    variables, prices = [str(name) for name in model._varnames], as_dict(prices, "prices")
    terms = list(dict.fromkeys([*variables, *(name for name in (addit, scale_factor) if name is not None)]))
    frame = _rows(model, situation, alts, terms, availability)
    require_known(prices, frame.index.tolist(), "prices", "alternative")
    require_known(prices.values(), terms, "prices", "variable of the model")
    flags = [
        availability is None or as_flag(frame.at[i, availability], f"{availability} of {brief(i)}") for i in frame.index
    ]
    offered = [i for i, flag in zip(frame.index.tolist(), flags) if flag]

    def utility(alternative: Label, values: Mapping[str, float], constant: float) -> Estimate:
        row = _design_row(model, alternative, values, constant)
        inner = row @ model.coeff_[: len(row)] + values.get(addit or "", 0.0) - values.get(scale_factor or "", 0.0)
        if scale_factor is None:
            return Estimate(float(inner), row)
        # This gradient gives the covariance of the same model fitted without the scale, where it is linear.
        return Estimate(float(model.coeff_[-1] * inner), np.append(model.coeff_[-1] * row, inner))

    data = {i: {name: _cell(frame, i, name) for name in terms} for i in offered}
    priced = {i: prices[i] for i in offered if i in prices}
    unavailable = [i for i in frame.index.tolist() if i not in data]
    fitted = Fitted(
        network_without(multinomial(frame.index.tolist()), unavailable),
        {i: utility(i, data[i] | ({priced[i]: 0.0} if i in priced else {}), 1.0) for i in offered},
        {i: utility(i, {name: 1.0}, 0.0) for i, name in priced.items()},
        [str(name) for name in model.coeff_names],
        (model.covariance + model.covariance.T) / 2,  # from a Hessian by finite differences
        observed={i: data[i][name] for i, name in priced.items()},
        unavailable=unavailable,
    )
    problem = pricing_problem(fitted, level=level, costs=costs, partitions=partitions, rivals=rivals)
    for trial in trial_prices(fitted):
        changed = {i: row | ({priced[i]: trial[i]} if i in priced else {}) for i, row in data.items()}
        columns = {name: np.array([changed[i][name] if i in data else 0.0 for i in frame.index]) for name in terms}
        # One constant in every utility changes no probability, and keeps xlogit's exponentials finite.
        shift = max(utility(i, row, 1.0).value for i, row in changed.items()) / (
            model.coeff_[-1] if scale_factor else 1
        )
        _, theirs = model.predict(
            np.column_stack([columns[name] for name in variables]),
            varnames=variables,
            alts=frame.index.to_numpy(),
            ids=np.zeros(len(frame)),
            avail=np.array(flags),
            addit=np.where(flags, columns.get(addit or "", 0.0) - shift, 0.0),
            scale_factor=columns.get(scale_factor or ""),
            return_proba=True,
        )
        require_agreement(problem, fitted, trial, theirs[0, flags], "xlogit")
    if not model.convergence:
        warn_not_converged("xlogit")
    return problem


def _require_logit(model: Any, scale_factor: str | None, level: float | None) -> None:
    if any(kind.__name__ == "MixedLogit" for kind in type(model).__mro__):
        raise UnsupportedError("a mixed logit has random coefficients, and is not a GEV model; fit a MultinomialLogit")
    if getattr(model, "coeff_", None) is None or not hasattr(model, "_varnames"):
        raise InputError(f"the model is {brief(model)}; give an xlogit.MultinomialLogit after its fit")
    if ("_scale_factor" in model.coeff_names) != (scale_factor is not None):
        had, remedy = ("a", "name its column in") if scale_factor is None else ("no", "leave out")
        raise InputError(f"the model was fitted with {had} scale factor; {remedy} scale_factor")
    if level is not None and np.array_equal(model.hess_inv, np.eye(len(model.coeff_))):
        raise InputError("the model was fitted with skip_std_errs; fit it without, or give level=None")


def _rows(model: Any, situation: Any, alts: str, terms: list[str], availability: str | None) -> Any:
    """The situation by alternative."""
    if not hasattr(situation, "columns"):
        raise InputError(f"the situation is {brief(situation)}; give a DataFrame with a row for each alternative")
    frame = situation.reset_index() if alts in situation.index.names and alts not in situation.columns else situation
    require_unique(frame.columns, "in the situation, the column")
    if missing := [x for x in (alts, *terms, availability) if x is not None and x not in frame.columns]:
        raise InputError(f"the situation has no column {listing(missing)}; add it")
    given, known = frame[alts].tolist(), model.alternatives.tolist()
    require_known(given, known, f"the column {brief(alts)}", "alternative")
    if sorted(given) != known:
        raise InputError(
            f"the situation has {len(given)} rows, for {listing(given)}; give one choice situation, with one row for "
            f"each of {listing(known)}, and use availability for those that are not on offer"
        )
    if given != known and (model._isvars or model._fit_intercept):
        raise InputError(
            f"the situation's rows are in the order {listing(given)}. xlogit applies intercepts and isvars by row but "
            f"names them in sorted order, so it is unclear whose they are. Sort each situation by {brief(alts)}, both "
            "here and in the data that you fit"
        )
    return frame.set_axis(given)


def _cell(frame: Any, alternative: Label, column: str) -> float:
    value = frame.at[alternative, column]
    return float(value) if isinstance(value, (bool, np.bool_)) else number(value, f"{column} of {brief(alternative)}")


def _design_row(model: Any, alternative: Label, values: Mapping[str, float], constant: float) -> Array:
    """What multiplies each coefficient but the scale. Those of one alternative are named variable.alternative."""
    own = {f"{name}.{alternative}": values.get(name, 0.0) for name in model._isvars}
    shared = {name: values.get(name, 0.0) for name in model._asvars}
    row = {f"_intercept.{alternative}": constant} | own | shared
    return np.array([row.get(name, 0.0) for name in model.coeff_names if name != "_scale_factor"])
