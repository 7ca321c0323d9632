"""The SimPy engine: the whole network in one `Environment`, written to be read and extended.

A request is a sequence of stops. A `Station` sends it, each `Link` and its `Replica` take it in
with `receive` and pass it on with `request.proceed`, and a `Node` shares its CPU among replicas.
Read `requests`, `links`, `replicas` and `stations` in that order; `network` puts them together.

Requests move by callbacks on timeouts, which costs far less than a process for each.
"""
