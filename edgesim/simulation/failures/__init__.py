"""When parts are down, and where requests go meanwhile.

- `timeline` draws the failures and repairs of nodes, replicas and links.
- `failover` chooses each flow's replica and route, at every moment of a timeline.
- `rerouting` turns those routes into each replica's traffic and speed, and so into its queue.
"""
