"""The simulation of apps that call services.

Loads here depend on losses and retries upstream, so nothing is worked out before the run: every
call is routed when it is made. Read `simpy_engine` first.

- `setup` has the plans as tables, and `changes` the failures and handovers of one replication.
- `draws` gives each visit its random numbers, and `dispatch` its replica. Both engines use them.
- `simpy_engine` and `event_loop` are the engines. `replication` feeds them, and counts.
- `pressure` foresees the congestion, from which `lengths` sizes the runs.
- `evidence` says what a run may have missed, and two modules make the estimates.
- `run` has the phases.
"""
