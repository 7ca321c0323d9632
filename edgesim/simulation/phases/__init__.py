"""The experiments. One `driver` runs them all, on `workers`, and may keep a `request_log`.

`fault_free`, `with_failures` and `over_time` each have the same four parts:

- `lengths` decides how long the phase runs, and how often.
- `experiment` builds the queues of one replication.
- `totals` counts what an engine makes of them.
- `estimates` turns the totals of all replications into values with intervals.

`usage` estimates busy shares and energy for all three. `availability` needs no requests: it only
draws outages.
"""
