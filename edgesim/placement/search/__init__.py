"""The local search: simulated annealing that moves load between nodes in small parcels.

A *parcel* is a few load units of one app and one source, which are always served by the same node.
A plan is then just a node for each parcel. Every objective is turned into *prices*, such as so much
for a late parcel, and the search makes their sum small.

One *move* sends a parcel to another node. If that node has no room, other parcels are pushed out,
so no node is ever left overfull. A move that lowers the sum is kept. One that raises it is kept by
chance, ever less often as the search cools. A move touches only a few replicas, so it takes no
longer on a large network than on a small one.

The parts, in the order in which to read them:

- `state`: the parcels, the prices and the other arrays that the compiled code works on.
- `parcel_search`: runs the cooling. `layout` cuts a plan into parcels, and builds one again.
- `moves`: proposes a move, repairs what it breaks, and keeps or undoes it.
- `transfer`: takes one parcel to another node, and returns the change in the sum of the prices.
- `goals`: turns objectives into prices and temperatures.
- `narrowing`: lowers the deadline violation, by searches at ever lower thresholds.
- `rings`: the linked lists that say which parcels are at a replica or a node.
- `relaxed/`: further moves and prices, for plans that cope with failures or replace another.
- `targets`: the search for the cheapest plan that keeps a share on time.
- `survival/`: steps that add standbys to a plan, drop them, or make room on its links.
"""
