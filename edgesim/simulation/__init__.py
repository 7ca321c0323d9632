"""The simulation: it sends every request through a plan, and never uses the model's formulas.

`run` is the way in. It takes a `deployment`, which is a plan with its real load and speeds, and
returns a `measurement`. On the way:

- `traffic` has the laws by which requests arrive, and by which their work is drawn.
- `network` has each replica's queue, its routes, and what queues share.
- `failures` draws outages, and works out where requests go meanwhile.
- `engines` serve the requests of one replication. Read `engines.simpy` first.
- `statistics` counts what became of them, and makes confidence intervals.
- `phases` are the experiments: without failures, with them, and over time.
- `sizing` decides how long they run. It makes runs shorter and intervals narrower.
"""
