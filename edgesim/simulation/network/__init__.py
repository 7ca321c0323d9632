"""The network as the engines see it.

- `queues` describes a replica's queue: what it is sent, and how fast it serves. Begin there.
- `routes` has an app's shortest ways to its replicas.
- `coupling` finds the queues that can delay each other.
- `routing` has what a router sees when it chooses a replica for a single request.
"""
