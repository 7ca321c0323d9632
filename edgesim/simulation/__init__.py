"""The independent witness: it sends every request through a plan, and never uses the model.

A `deployment` is a plan with its real load and speeds. From it, the `experiments` build
replications: queues with their `workload`, rerouted by `failures`. An engine of `engines` serves a
replication, and `statistics` turns its requests into the estimates of a `measurement`.
"""
