"""Algorithms that turn a `Problem` into a `Plan`."""
