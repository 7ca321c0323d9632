"""Nodes and links with their attributes, from a file of any kind that holds a graph.

`formats` tells the kind and calls its module. Each gives a `RawGraph`, whose values `attributes`
then reads in one way for all. `raw` defines that class.

The formats are `graphml` and `gexf`, which share `elements`; `gml`; `node_link` for JSON; `lines`
for GeoJSON; and `link_tables` and `matrices` for CSV and workbooks.
"""
