"""Each kind of `[network]`, expanded to explicit nodes and links.

`kinds` chooses among `grid` (the paper's), `sites` (a table of base stations) and `graph` (a graph
file). Each returns the `Topology` of `topology`.

`graph` takes its nodes from `graph_nodes`, its delays from `graph_links` and its bandwidths from
`bandwidths`, and `conventions` knows the habits of the programs that write graphs. `imported` has
what sites and graphs share, `geography` has coordinates and distances, and `users` attaches a
file's users to their nearest stations.
"""
