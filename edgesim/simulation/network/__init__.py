"""The network as the engines see it.

`queues` has a replica's queue and the streams of requests that it gets, and `routes` their shortest
ways. `coupling` finds the queues that can delay each other. `routing` has what a router sees when
it chooses a replica for a single request.
"""
