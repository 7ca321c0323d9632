"""The three controllers, and one of our own, on a day in a city. The model's figures only.

edgesim scenarios/commute.toml --controller examples/controllers.py:twice_the_last
"""

import edgesim


def twice_the_last(situation, rng):
    """Plan for twice the last slot's load, with the same keys every time."""
    problem = situation.problem_for(2 * situation.problem.actual_load)
    decoder = edgesim.Decoder(problem)
    return decoder.plan([0.5] * decoder.length)


if __name__ == "__main__":
    scenario = edgesim.load("scenarios/commute.toml", {"dynamics.slot": "1 h"})
    for controller in ("static", "reactive", "lookahead", twice_the_last):
        day = edgesim.place(scenario, controller=controller).findings.dynamics
        print(
            f"{day.controller:22} cost {day.cost:5.1f}, {day.migrations:3} migrations, "
            f"{1 - day.on_time:.2%} late"
        )
