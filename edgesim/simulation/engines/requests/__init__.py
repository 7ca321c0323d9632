"""Drawing requests in batches, so that memory stays flat however long a run is.

- `sendings` draws those of many queues in the order of sending, for the engines that take events.
- `by_queue` draws those of one queue, for Lindley's recursion.
- `poisson` has the quick ways for Poisson streams.
"""
