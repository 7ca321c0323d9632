"""Local search by simulated annealing, over plans whose flows stay within a threshold.

Nodes may be overfull on the way, at a price that rises for as long as they are. That lets apps
trade places on a full edge.
"""
