"""NSGA-II from pymoo as a placement algorithm. It needs `pip install pymoo`.

edgesim place scenarios/paper.toml --placement examples/pymoo_nsga2.py:nsga2
"""

from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import edgesim


class Keys(Problem):
    """The decoder's keys, with the paper's three objectives."""

    def __init__(self, decoder):
        super().__init__(n_var=decoder.length, n_obj=3, xl=0.0, xu=1.0)
        self.decoder = decoder

    def _evaluate(self, population, out):
        out["F"] = self.decoder.scores(population)


def nsga2(problem, rng, report, population=50, generations=40):
    """It returns a whole front, from which edgesim chooses the plan."""
    decoder = edgesim.Decoder(problem)
    found = minimize(
        Keys(decoder),
        NSGA2(pop_size=population),
        ("n_gen", generations),
        seed=int(rng.integers(2**31)),
        callback=lambda algorithm: report(algorithm.pop.get("F")),
    )
    return [decoder.plan(keys) for keys in found.opt.get("X")]


if __name__ == "__main__":
    scenario = edgesim.load({"workload": {"apps": 20, "users": 4000}})
    results = edgesim.place(scenario, nsga2)
    print(results)
    print(f"The front has {len(results.front)} plans.")
