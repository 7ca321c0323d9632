"""What decides how long a phase runs, and how far its results can be trusted.

- `targets` says how precise a measurement must be to get its verdict.
- `budgets` shares the requests that an engine may simulate among the apps.
- `coupled_groups` does so for apps that delay each other, and so must run for the same time.
- `congestion` estimates how long a queue remembers its past, and defines an *episode*.
- `contention` does so for queues that share links or CPUs.
- `fluid` follows a backlog through past failures, without single requests.
- `regeneration` finds how far back coupled queues must be simulated instead.
- `trace_coverage` sees to it that all of a trace is measured.
"""
