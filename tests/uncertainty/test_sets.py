import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from generate import SETS, random_set
from scipy import stats
from scipy.optimize import linprog

import pyomo_gev as gev

A, B = {"x": 1.0, "y": 2.0, "z": 0.0}, {"all": 1.0}


def point(x, y, b=1.0):
    return {"a": {"x": x, "y": y}, "b": {"all": b}}


def mixture(shares, radius):
    return gev.Mixture([{"name": k, "share": share, **point(k, -k)} for k, share in enumerate(shares)], radius=radius)


def weights(source, size):
    return np.array([list(source.segment_weights(u).values()) for u in source.sample(np.random.default_rng(0), size)])


def same_distribution(first, second):
    mix = np.random.default_rng(0).normal(size=first.shape[1])
    return all(stats.ks_2samp(first @ d, second @ d).pvalue > 1e-3 for d in (*np.eye(len(mix)), mix))


@pytest.mark.parametrize("kind", SETS[1:])
@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_the_interface_is_consistent(kind, seed):
    """The linear minimiser, the Pyomo constraints, the vertices and the samples describe one set."""
    rng = np.random.default_rng(seed)
    source = random_set(rng, kind, A, B)
    source = source.with_radius(0.3) if hasattr(source, "radius") else source
    g = rng.normal(size=source.dimension)
    least, draws = g @ source.minimize_linear(g), source.sample(rng, 200)
    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(source.dimension), bounds=dict(enumerate(zip(*source.bounds()))))
    source.constrain(m)
    m.goal = pyo.Objective(expr=sum(g[j] * m.u[j] for j in m.u))
    pyo.assert_optimal_termination(pyo.SolverFactory("gev.ipopt").solve(m))
    assert pyo.value(m.goal) == pytest.approx(least, abs=1e-6)
    assert source.lowest(g[None])[0] == pytest.approx(least, abs=1e-9)
    assert (draws @ g).min() >= least
    assert source.project(draws[0]) == pytest.approx(draws[0])
    assert g @ source.project(source.minimize_linear(g) - 0.01 * g) >= least - 1e-9
    if source.vertices() is not None:
        assert (source.vertices() @ g).min() == pytest.approx(least)


@pytest.mark.parametrize("kind", SETS[1:])
@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_the_outline_is_the_set(kind, seed):
    rng = np.random.default_rng(seed)
    source = random_set(rng, kind, A, B)
    source = source.with_radius(0.3) if hasattr(source, "radius") else source
    outline, g = source.convex_outline(), rng.normal(size=source.dimension)
    within = linprog(g, outline.rows, outline.limits, bounds=list(zip(outline.low, outline.high))).fun
    assert outline.complete and outline.ball == (kind == "ellipsoid")
    assert (max(within, -np.linalg.norm(g)) if outline.ball else within) == pytest.approx(g @ source.minimize_linear(g))


@pytest.mark.parametrize(
    ("shares", "radius"),
    [
        ([0.2, 0.3, 0.5], 1e-9),
        ([0.02, 0.08, 0.9], 0.3),
        ([0.1, 0.2, 0.3, 0.4], 0.15),
        ([0.25] * 4, 1),
        ([0, 0, 0.5, 0.5], 0.1),
        ([0.97, 0.01, 0.01, 0.01], 0.5),
    ],
)
def test_mixture_samples_are_uniform(shares, radius):
    low, high = np.maximum(np.subtract(shares, radius), 0), np.minimum(np.add(shares, radius), 1)
    plain = np.random.default_rng(1).uniform(low, high, (200_000, len(shares)))
    plain[:, -1] = 1 - plain[:, :-1].sum(axis=1)
    plain = plain[(plain[:, -1] >= low[-1]) & (plain[:, -1] <= high[-1])]
    ours = weights(mixture(shares, radius), 3000)
    assert ours.sum(axis=1) == pytest.approx(1)
    assert same_distribution(ours, plain)


def test_a_mixture_of_many_segments_is_a_flat_dirichlet():
    assert stats.kstest(weights(mixture([1 / 40] * 40, 1), 2000)[:, 3], stats.beta(1, 39).cdf).pvalue > 1e-3


def test_box_and_singular_ellipsoid_samples_are_uniform():
    rng = np.random.default_rng(0)
    box = gev.Box(point(0, 1), point(2, 1))
    assert stats.kstest(box.point(box.sample(rng, 2000))[:, 0], stats.uniform(0, 2).cdf).pvalue > 1e-3
    root = np.array([[1, 0], [1, 1], [0, 0.1]])
    flat = gev.Ellipsoid(point(0, 0), root @ root.T, radius=2)
    plain = rng.uniform(-1, 1, (20_000, 2))
    plain = flat.origin + 2 * plain[np.linalg.norm(plain, axis=1) <= 1] @ root.T
    assert flat.dimension == 2
    assert same_distribution(flat.point(flat.sample(rng, 3000)), plain)


@pytest.mark.parametrize("size", [1, 0.05])  # by rejection, and by Markov chains
def test_polyhedron_samples_are_uniform(size):
    rng = np.random.default_rng(0)
    triangle = gev.Polyhedron(point(0, 0), point(1, 1), [{"a": {"x": 1, "y": 1}, "limit": size}])
    assert same_distribution(
        triangle.point(triangle.sample(rng, 3000))[:, :2], size * rng.dirichlet([1, 1, 1], 5000)[:, :2]
    )


def test_a_flat_polyhedron_is_sampled_along_itself():
    line = gev.Polyhedron(point(0, 0), point(1, 1), [{"a": {"x": s, "y": s}, "limit": s} for s in (1, -1)])
    w = line.point(line.sample(np.random.default_rng(0), 2000))
    assert w[:, 0] + w[:, 1] == pytest.approx(1)
    assert stats.kstest(w[:, 0], "uniform").pvalue > 1e-3


def problem(source, **more):
    return gev.PricingProblem(gev.multinomial(["x", "y"]), uncertainty=source, **more)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gev.Box(point(3, 0), point(2, 0)), "empty: a of product 'x'"),
        (lambda: gev.Box(point(0, 0), point(1, np.nan)), "upper: a of product 'y' is nan"),
        (lambda: problem(gev.Box(point(0, 0, 0), point(1, 1))), "b of partition 'all' falls to 0"),
        (lambda: problem(gev.Fixed(**point(0, 0, -2))), "'all' is negative.*price coefficient"),
        (
            lambda: problem(gev.Ellipsoid(point(0, 0), np.diag([1, 1, 0.16]), radius=3)),
            "largest valid radius is just below 2.5",
        ),
        (
            lambda: gev.Ellipsoid(point(0, 0), [[1, 2, 0], [2, 1, 0], [0, 0, 1]], radius=1),
            "positive semidefinite",
        ),
        (lambda: gev.Ellipsoid(point(0, 0), [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]], radius=1), "not symmetric"),
        (lambda: gev.Ellipsoid(point(0, 0), np.eye(2), radius=1), "not 3 by 3"),
        (lambda: mixture([0.5, 0.4], 0.1), "sum to 0.9"),
        (lambda: mixture([0.5, 0.5], -0.1), "radius is -0.1"),
        (
            lambda: gev.Polyhedron(point(0, 0), point(1, 1), [{"a": {"x": 1}, "limit": -1}]),
            r"empty.*constraints\[0\]",
        ),
        (
            lambda: gev.Polyhedron(
                point(0, 0), point(1, 1), [{"a": {"x": 1}, "limit": 0.2}, {"a": {"x": -1}, "limit": -0.8}]
            ),
            r"empty.*constraints\[0\], constraints\[1\]",
        ),
        (lambda: problem(gev.Fixed({"x": 1}, B)), "no value for product 'y'"),
        (
            lambda: problem(gev.Fixed({"x": 1}, {"m": 1}), partitions={"x": "m", "y": "n"}),
            "covers partition 'n'",
        ),
        (lambda: problem([gev.Fixed(**point(0, 0))] * 2), "'all' is already covered"),
        (lambda: problem(gev.Fixed(**point(0, 0)), costs={"x": 1}), "cost has no value for product 'y'"),
    ],
)
def test_invalid_sets_and_problems(make, message):
    with pytest.raises(gev.InputError, match=message):
        make()


def test_a_problem_cannot_be_changed_in_place():
    made = problem(gev.Fixed(**point(0, 0)))
    with pytest.raises(TypeError, match="read-only"):
        made.costs["x"] = 2
    with pytest.raises(AttributeError, match="replace"):
        made.limits = ()


def test_an_inconsistent_set_is_caught():
    class Careless(gev.Box):
        def lowest(self, gradients):
            return -0.5 * np.abs(gradients).sum(axis=1)

    class Offside(gev.Box):
        def nominal(self):
            return np.full(self.dimension, 2.0)

    with pytest.raises(gev.InputError, match="Careless.project beats its minimize_linear"):
        gev.solve(problem(Careless(point(0, 0), point(1, 1))))
    with pytest.raises(gev.InputError, match="Offside a method nominal"):
        problem(Offside(point(0, 0), point(1, 1)))


def test_a_labelled_covariance_is_read_by_its_labels():
    center, labels = {"a": {"x": 3}, "b": {"all": 1}}, [("b", "all"), ("a", "x")]
    frame = pd.DataFrame([[0.01, 0.02], [0.02, 0.25]], labels, labels)
    for given, parameters in ((frame, None), (frame, labels[::-1]), (frame.iloc[:, ::-1], None)):
        matrix = gev.Ellipsoid(center, given, radius=1, parameters=parameters).matrix
        assert matrix @ matrix.T == pytest.approx(np.array([[0.25, 0.02], [0.02, 0.01]]))
    with pytest.raises(gev.InputError, match="labelled"):
        gev.Ellipsoid(center, frame, radius=1, parameters=labels[:1])
