"""Solvers that are watched, fail or lie."""

import pyomo.environ as pyo


class Spy:
    """Passes models on to a real solver, with a chance to meddle."""

    def __init__(self, meddle=lambda model, results, calls: None):
        self.real, self.meddle, self.models = pyo.SolverFactory("gev.ipopt"), meddle, []

    def solve(self, model, **options):
        self.models.append(model)
        results = self.real.solve(model, **options)
        self.meddle(model, results, len(self.models))
        return results


def stay(model, results, calls):
    results.solution.clear()


def scramble(value):
    def meddle(model, results, calls):
        for entry in results.solution(0).variable.values():
            entry["Value"] = value

    return meddle


def crash(model, results, calls):
    raise RuntimeError("segmentation fault")
