"""The compiled event loop, for queues that are coupled, have several cores or share a processor.

It does what `engines.simpy` does, in the same words, but on arrays of records. Read that first.

- `state` lays out the records, and `tables` fills them from a replication.
- `calendar` is the event list, and `windows` a shortcut past it.
- `journeys` moves requests over links, `servers` serves them, and `routers` chooses replicas.
- `kernels` is the loop itself, and `loop` runs it from Python.
"""
