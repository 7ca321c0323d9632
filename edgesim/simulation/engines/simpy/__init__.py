"""The SimPy engine: the whole network in one `simpy.Environment`, written to be read and extended.

A few words first. A *replica* is one running copy of an app on one node. A *flow* is the part of
one station's requests for an app that the plan sends to one replica. A *stream* is a flow for as
long as it keeps one route; a failure or a new plan ends it, and begins another. A *run* is one
replica's part in the simulation: its queue, and for how long it is measured. Streams and runs are
known by their numbers. All times are in ms.

The way of a request:

1. It is drawn. `engine.simulate` builds a `Network`, and `feeding.run_until_drained` hands that
   batches of requests, each with its time of sending, its stream and its work. They are drawn in
   `engines/requests/sendings.py`.
2. It is sent. `Network._send` waits for that time, and asks the request's `Station` for a
   `Route`: the plan's, or under live routing one that is chosen by the queues of the moment. The
   route lists the *stops*: a `Hop` for each link on the way there, the `Replica`, and a `Hop` for
   each link back if the response counts.
3. It moves. `Request.proceed` hands it to the next stop's `receive`. When that stop is done with
   it, `proceed` is called again.
4. It crosses links. At a `Hop` it waits its turn at the `Link`, if that has a bandwidth. Then
   `Hop.cross` sets a timeout for its transmission and propagation.
5. It is served. `Replica.receive` puts it in line, `_serve` gives it a core, and `_finish` lets
   it proceed when its work is done. If replicas share a CPU, their `Node` says how fast each goes.
6. It leaves. After the last stop it enters its times in the *tally*, the engine's list of the
   requests that have left. `Network.run` returns that list as `Departures`.
7. It is counted. `statistics/counters.py` sorts it into on time, late, lost or in flight, and adds
   it to the sums and the histogram from which a phase makes its metrics.

It can also leave early:

- It is *lost* (`Request.lose`) if its replica is down, is full, or fails while holding it, or if it
  has no route. Under live routing the `Station` finds that out. Otherwise `simulation/failures/`
  has worked out all failover beforehand, and sends it to a replica at `NOWHERE`, which is never up.
- It is *unfinished*, which the results call in flight, if its fate is unknown. Either its queue
  grew too long to keep in memory (`Request.give_up`), or it could have been delayed by requests
  after the last that were sent (`feeding._censor`).

Read `requests`, `links`, `replicas` and `stations` in that order. `network` puts them together,
and `engine` is the way in.

A request is not a SimPy process. It moves by callbacks on timeouts, which costs far less:
`Timeout(env, delay).callbacks.append(f)` has SimPy call `f(event)` after `delay`.
"""
