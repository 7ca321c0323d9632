"""The one model of a replica's queue, which the prediction and all searches ask.

- `interface`: what can be asked of a `QueueModel`, and the `Queue` that it answers with.
- `paper_servers`: the paper's model, in which a replica is one fast processor (M/M/1).
- `real_servers`: the model in which a request runs on one core (M/G/c).
- `asking`: finds a problem's model, and asks it about many replicas at once.
- `with_links` and `with_limit`: the tail where links queue too, or a replica turns requests away.

These serve `real_servers`, and can wait:

- `many_cores`: the formulas of M/G/c. `law_tables` prepares each law of work for them.
- `inverses`: the time that a percentile takes, and the cores that a deadline takes. `roots` finds
  them, and `memo` remembers them.
"""
