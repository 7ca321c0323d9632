"""A routing plug-in: stay with the plan unless its replica is crowded or its links are backed up.

edgesim scenarios/three_node.toml --routing examples/routing.py:spill_over
"""

import edgesim


def spill_over(request, replicas):
    def expected(replica):
        return replica.route + replica.link_backlog + (replica.requests + 1) / replica.service_rate

    for replica in replicas:
        if replica.node == request.planned and expected(replica) < request.deadline / 2:
            return replica
    return min(replicas, key=expected)


if __name__ == "__main__":
    short = {"simulation.duration": "1 s", "failures.enabled": False}
    scenario = edgesim.load("scenarios/three_node.toml", short)
    for routing in ("planned", spill_over):
        steady = edgesim.run(scenario, routing=routing).findings.longest_steady
        late = steady.apps["control"].miss_ratio.simulated
        print(f"{getattr(routing, '__name__', routing)}: {late:.2%} late")
