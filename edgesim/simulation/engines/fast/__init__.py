"""The fast engine. It gives what the SimPy engine gives, by compiled code.

- `engine` is the way in, and chooses a method for each queue.
- `independent` simulates a queue that shares nothing and has one first-come-first-served core.
- `lindley` has the recursion that serves such a queue's requests without events.
- `event_loop` simulates all other queues.
"""
