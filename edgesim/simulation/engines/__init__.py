"""The engines: the programs that send a replication's requests through the network.

- `interface` has what every engine takes in and gives out, and defines the words for it.
- `simpy` is the engine that is written to be read. Begin there.
- `fast` gives the same answers by compiled code. Nothing in `simpy` depends on it.
- `registry` lists the two, and lends the fast engine's warm-up to SimPy.

Both engines use these:

- `requests` draws the requests, in batches.
- `feeding` sends them into an engine until the measured ones have left.
- `snapshot` describes the requests that are already in the network when an engine begins.
"""
