"""The shares of requests that are served and on time while parts fail at random.

A replica's load rises while others are down, and the backlog outlasts their repair. So each replica
is taken as a queue in a random environment (Neuts), which its own failures empty.

- `parts`: what can fail, and how often.
- `ways`: where a flow's requests go, for each combination of parts that are down. `detours` finds
  their routes.
- `environment`: the load that those ways bring to one queue, as a small Markov chain.
- `backlog`: the length of a queue under such a load. `matrices` has its linear algebra.
- `stays`: from that length to the share of requests that are done within some time.
- `replicas` and `links`: the two kinds of queue.
- `shares`: puts these together, for a whole plan.
- `obstacles`: what keeps an app from its target, in words.
"""
