"""From served requests to counts, and from counts to intervals.

- `counters` adds up what became of the requests of one replication.
- `histogram` keeps their response times, for percentiles.
- `intervals` makes an `Estimate` with its 95% interval from the totals of all replications.
- `growth` tells from those totals that a queue keeps growing.
"""
