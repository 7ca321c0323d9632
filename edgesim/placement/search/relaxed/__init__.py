"""The same search under relaxed rules, for plans that must cope with failures or replace another.

Under failures, a move changes what other replicas must be ready for, on nodes that it never
touched. Hardly any such move would fit on a full edge. So a node may be overfull here, and an app
may miss its target, at a penalty that rises for as long as that lasts. The best plan without a
violation is kept. That also lets a search start from a plan that no longer fits.

- `state`: what is held beside the parcels. `setup` makes it for a problem.
- `loop`: tries moves, adapts the penalties and keeps the best plan.
- `moves`: proposes a move. Beside moving parcels, it opens, closes and resizes replicas.
- `settling`: brings up to date every replica that a move concerns, or undoes that.
- `backups`: each source's nearest replicas, and from those the streams that reach a replica.
- `reserves`: a replica's size and price where the plan must survive the loss of a node.
- `sizes`: its size and its requests on time where they count under random failures.
"""
