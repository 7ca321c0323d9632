"""Drawing requests in batches, so that memory stays flat however long a run is.

`sendings` has those of many queues in the order of sending, for the engines with an event list.
`by_queue` has those of one queue, and `poisson` the quick ways for Poisson streams.
"""
