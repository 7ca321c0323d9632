"""Users' own algorithms and objectives.

`loading` finds and calls them, `tools` is what they may build plans with, and `convergence` records
what they report on the way.
"""
