"""What decides how long a phase runs, and how far its results can be trusted.

`budgets` shares requests among the apps, or among their `coupled_groups`, so as to reach the
`targets` of the verdicts. `congestion` and `contention` estimate how long a queue remembers its
past. The `fluid` and `regeneration` give a run with failures its first backlog. `trace_coverage`
sees to it that all of a trace is measured.
"""
