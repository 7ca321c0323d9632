"""The compiled event loop, for queues that share a link, a CPU or a routing decision.

`state` lays out its records and `tables` fills them from a replication. `calendar` is the event
list, and `windows` a shortcut past it. `journeys` moves requests over links, `servers` serves them
and `routers` chooses replicas. `kernels` is the loop itself, and `loop` runs it from Python.
"""
