import itertools

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from generate import FAMILIES, random_dag, random_network
from reference import evaluate

import pyomo_gev as gev

PRODUCTS = list("abcde")
Y = dict(zip(PRODUCTS, [0.5, 1.2, 2.0, 0.1, 0.9]))
U = {i: np.log(y) for i, y in Y.items()}


@pytest.mark.parametrize("seed", range(20))
def test_random_dags_match_the_reference_and_finite_differences(seed):
    rng = np.random.default_rng(seed)
    graph = random_dag(rng, PRODUCTS)
    network, u = gev.Network(graph), rng.normal(size=(3, 5))
    log_g, shares = evaluate(graph, dict(zip(network.products, u.T)))
    assert network.log_g(u) == pytest.approx(log_g, abs=1e-12)
    assert network.probabilities(u) == pytest.approx(np.array(list(shares.values())).T, abs=1e-12)
    up, down = (np.logaddexp(0, network.log_g(u[0] + step * np.eye(5))) for step in (1e-6, -1e-6))
    assert network.probabilities(u[0]) == pytest.approx((up - down) / 2e-6, abs=1e-8)

    direction, forest = rng.normal(size=5), network.forest
    up, down = (sum(forest.evaluate(u[0] + step * direction)) for step in (1e-6, -1e-6))
    assert forest.derivative(u[0], direction) == pytest.approx((up - down) / 2e-6, abs=1e-7)


@pytest.mark.parametrize("lifted", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_pyomo_equals_numpy(seed, lifted):
    rng = np.random.default_rng(seed)
    network, a = gev.Network(random_dag(rng, PRODUCTS)), dict(zip(PRODUCTS, rng.normal(size=5)))
    m = pyo.ConcreteModel()
    m.demand = gev.ChoiceBlock(network=network, a=a, b=0.5, lifted=lifted)
    for price in m.demand.price.values():
        price.fix(rng.uniform(0, 4))
    if lifted:  # the constraints, not the starting point, must give the values
        assert pyo.check_optimal_termination(pyo.SolverFactory("gev.ipopt").solve(m, options={"tol": 1e-12}))
    u = {i: a[i] - 0.5 * m.demand.price[i].value for i in a}
    assert {i: pyo.value(m.demand.probability[i]) for i in a} == pytest.approx(network.probabilities(u), abs=1e-10)
    assert pyo.value(m.demand.log_g) == pytest.approx(network.log_g(u), abs=1e-10)


@pytest.mark.parametrize("lifted", [False, True])
def test_expression_size_is_linear_in_the_edges(lifted, tmp_path):
    def size(depth):
        levels = [["root"], *([(k, 0), (k, 1)] for k in range(depth)), ["a", "b"]]
        graph = nx.DiGraph(edge for pair in itertools.pairwise(levels) for edge in itertools.product(*pair))
        nx.set_node_attributes(graph, {(k, side): 1 + k / 50 for k in range(depth) for side in (0, 1)}, "mu")
        m = pyo.ConcreteModel()
        m.demand = gev.ChoiceBlock(network=graph, a=-depth / 2, b=1, lifted=lifted)
        m.profit = pyo.Objective(expr=m.demand.profit, sense=pyo.maximize)
        m.write(str(tmp_path / "m.nl"))
        assert pyo.check_optimal_termination(pyo.SolverFactory("gev.ipopt").solve(m))
        return (tmp_path / "m.nl").stat().st_size

    assert size(40) < 2.3 * size(20)


def power_sum(terms, mu):
    return sum(x**mu for x in terms) ** (1 / mu)


@pytest.mark.parametrize(
    ("network", "g"),
    [
        (gev.multinomial(PRODUCTS), sum(Y.values())),
        (
            gev.nested({"k": ["a", "b"], "j": ["c", "d"]}, mu={"k": 2, "j": 3}, alone=["e"]),
            power_sum([0.5, 1.2], 2) + power_sum([2, 0.1], 3) + 0.9,
        ),
        (
            gev.multi_level(
                {"k": ["a", {"j": ["b", "c"]}], "i": {"h": ["d", "e"]}}, mu={"k": 2, "j": 4, "i": 1, "h": 3}
            ),
            power_sum([0.5, power_sum([1.2, 2], 4)], 2) + power_sum([0.1, 0.9], 3),
        ),
        (
            gev.cross_nested({"k": {"a": 0.3, "b": 1, "c": 0}, "j": {"a": 0.7, "c": 1}}, mu=2, alone=["d", "e"]),
            power_sum([0.15, 1.2], 2) + power_sum([0.35, 2], 2) + 1,
        ),
        (
            gev.paired(PRODUCTS, mu=2),
            sum(power_sum(pair, 2) / 4 for pair in itertools.combinations(Y.values(), 2)),
        ),
        (
            gev.ordered(PRODUCTS, mu=2, weights=[0.7, 0.3]),
            sum((0.7 * y**2 + 0.3 * x**2) ** 0.5 for x, y in itertools.pairwise([0, *Y.values(), 0])),
        ),
    ],
)
def test_families_match_their_formulas(network, g):
    assert np.exp(network.log_g(U)) == pytest.approx(g)
    assert gev.Network(network.to_networkx()).probabilities(U) == pytest.approx(network.probabilities(U))


def test_any_depth_and_any_labels():
    labels = [frozenset({1}), ("a", (2, 3)), 7, "root"]
    graph = nx.path_graph(range(10, 3010), nx.DiGraph)
    nx.set_node_attributes(graph, dict.fromkeys(range(11, 3010), 2.0), "mu")
    graph.add_edges_from((3009, label) for label in labels)
    a = dict(zip(labels, [1.0, 2.0, 0.5, 0.0]))
    box = gev.Box({"a": a, "b": {"all": 1}}, {"a": a, "b": {"all": 1.5}})
    deep, flat = (gev.PricingProblem(network, uncertainty=box) for network in (graph, gev.nested({"k": labels}, mu=2)))
    assert gev.solve(deep).prices == pytest.approx(gev.solve(flat).prices)
    assert list(gev.solve(flat, master="pyomo").to_frame().index) == labels


def test_extreme_utilities_stay_finite():
    network = gev.nested({"k": ["a", "b"]}, mu=100)
    assert network.probabilities({"a": 800, "b": 800}) == pytest.approx({"a": 0.5, "b": 0.5})
    assert network.log_probabilities({"a": -800, "b": -810}) == pytest.approx({"a": -800, "b": -1800})


def digraph(edges, **mu):
    graph = nx.DiGraph(edges)
    nx.set_node_attributes(graph, mu, "mu")
    return graph


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (digraph(["rk", "kj", "jk", "ja"], k=2, j=2), "cycle 'k' -> 'j' -> 'k'"),
        (digraph(["rk", "kj", "ja"], k=3, j=2), "'j' has mu = 2, below the 3 of its parent 'k'"),
        (digraph(["rk", "ka"], k=0.5), "'k'.*logsum.*mu = 2"),
        (digraph(["rk", "ka"]), "'k' has no mu"),
        (digraph(["rk", "ka"], k=float("nan")), "mu of nest 'k' is nan"),
        (digraph(["ra", "sb"]), "'r', 's' have no parent"),
        (digraph(["ra"], r=2), "root 'r'"),
        (digraph(["ra", "rk"], k=2), "'k' has a mu but no children"),
        (digraph([("r", "a", {"weight": -1})]), "edge 'r' -> 'a'"),
        (digraph([("r", "a", {"weight": 0}), ("r", "b", {})]), "product 'a'.*weight 0"),
        (nx.Graph(["ra"]), "DiGraph"),
    ],
)
def test_invalid_networks(graph, message):
    with pytest.raises(gev.InputError, match=message):
        gev.Network(graph)


@pytest.mark.parametrize(
    ("utilities", "message"),
    [({"a": 1}, "no value for product 'b'"), ({"a": 1, "b": np.inf}, "'b' is inf"), ([1, 2, 3], "shape")],
)
def test_invalid_utilities(utilities, message):
    with pytest.raises(gev.InputError, match=message):
        gev.multinomial(["a", "b"]).probabilities(utilities)


@pytest.mark.parametrize("top", [3, 100])
@pytest.mark.parametrize("family", FAMILIES)
def test_prices_for_shares_inverts_the_probabilities(family, top):
    rng = np.random.default_rng(top)
    network = random_network(rng, family, PRODUCTS, top)
    problem = gev.PricingProblem(network, uncertainty=gev.Fixed(U, {"all": 0.3}))
    target = dict(zip(PRODUCTS, [0.5, 0.3, 1e-12, 0.01, 0.18]))
    prices = gev.prices_for_shares(problem, target)
    assert evaluate(network.to_networkx(), {i: U[i] - 0.3 * prices[i] for i in U})[1] == pytest.approx(
        target, rel=1e-8, abs=0
    )
    with pytest.raises(gev.InputError, match="sum to 1.29"):
        gev.prices_for_shares(problem, target | {"a": 0.8})


def test_an_alpha_attribute_is_not_ignored():
    with pytest.raises(gev.InputError, match="name that attribute 'weight'"):
        gev.Network(nx.DiGraph([("root", "x", {"alpha": 0.3})]))
