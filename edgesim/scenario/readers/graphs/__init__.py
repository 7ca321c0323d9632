"""Nodes and links with their attributes, from a file of any kind that holds a graph.

`formats` tells the kind and calls its module. Each gives a `RawGraph`, whose values `attributes`
then reads in one way for all.
"""
