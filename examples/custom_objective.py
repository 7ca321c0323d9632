"""An objective of your own: keep the deadlines, but open as few edge sites as possible.

edgesim place scenarios/paper.toml --objective deadline_violation \\
    --objective examples/custom_objective.py:edge_sites
"""

import numpy as np

import edgesim


def edge_sites(problem, plan):
    """How many nodes other than the cloud host a replica."""
    return np.delete(plan.replicas, problem.cloud, axis=1).any(axis=0).sum()


if __name__ == "__main__":
    scenario = edgesim.load({"workload": {"apps": 6, "users": 500}})
    usual = edgesim.place(scenario).plan
    frugal = edgesim.place(scenario, objectives=["deadline_violation", edge_sites]).plan
    for name, plan in [("the paper's objectives", usual), ("edge_sites", frugal)]:
        violation = edgesim.score(scenario.problem, plan)["deadline_violation"]
        sites = edge_sites(scenario.problem, plan)
        print(f"With {name}: {sites} sites, deadline violation {violation:.2f} ms")
