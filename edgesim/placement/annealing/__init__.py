"""Simulated annealing over whole apps, for plans that survive a failure or replace a running one.

A move evaluates all of an app, since any of its replicas may have to take over from any other.
The search may violate constraints on its way: a node may be overfull, and a load unit may be later
than the threshold. Each violation has a penalty that rises for as long as it lasts. That lets apps
trade places on a full edge.

`annealer` runs a search, `moves` proposes candidates, `evaluation` scores them, and `failover`
sizes their standbys. `state` has the arrays that these share, and `tuning` every constant.
"""
