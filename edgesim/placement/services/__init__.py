"""Placement for apps of several services.

A service's load depends on where its callers run, so the parts of a plan cannot be chosen one by
one. Every algorithm here only chooses each service's hosts, on a `board`. `settling` makes a plan
of that, for one cluster of apps and services at a time:

- `routing` sends each node's calls to the host from which they will be done soonest.
- `sizing` gives the replicas the cheapest CPU that meets the deadlines from end to end.
- `scoring` works out the objectives, by the sketch.

`planner` does this from Python, and corrects the sizes by the full formula. `annealing` changes
the hosts move by move, and `search` runs it for the objectives in their order.
"""
