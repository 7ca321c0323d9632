"""The best that edgesim can do for the objectives that it is given, with proved lower bounds.

`algorithm` shares out the time. `paper_front` searches the paper's objectives, and `in_order` any
others. `searches` runs many at once.
"""
