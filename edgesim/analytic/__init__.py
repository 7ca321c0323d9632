"""What formulas say of a plan, without any simulation.

Read these first:

- `queueing`: the closed forms for one queue.
- `queues/`: the model of a replica's queue that everything else asks.
- `objectives`: the paper's three objectives. `further_objectives` has ours.
- `prediction`: the response times of a plan's flows, which the simulation is compared with.

The rest builds on them:

- `link_waiting`: the waiting on links that have a bandwidth.
- `usage`: how busy replicas and nodes are, and the power that takes.
- `failover`: each flow's backup replicas, and the mean loads under random failures.
- `failures/`: the shares of requests that are served and on time under random failures.
- `rerouting`, `losses` and `link_losses`: where flows go when nodes are lost, and the harm of that.
- `slots`: the prediction for each slot of a run over time.
- `shortfalls`: where a plan misses what was asked, in words.
"""
