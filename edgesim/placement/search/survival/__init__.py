"""Steps that make a finished plan more robust, or trade some of that for cost.

`survival` adds the standbys and headroom with which a plan survives the loss of a node. `thinning`
drops standbys, for cheaper variants. `link_room` moves load off links that are too full.
"""
