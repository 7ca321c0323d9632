"""Simulated annealing that moves load in small parcels, for any built-in objectives.

A move touches a few replicas and nothing else, so it takes as long in a city as in a village. No
node is ever left overfull: a parcel that does not fit pushes others out.

`search` runs it, `moves` proposes changes, and `transfer` makes one and tells what it is worth.
`state` has the arrays that these share, and `rings` the lists within them. `goals` turns objectives
into prices.
"""
