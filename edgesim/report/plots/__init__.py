"""The figures, drawn with Matplotlib.

- `checks`: the simulation against the model.
- `plans`: the plan and the search for it. `network_map` and `link_loads` draw the parts of its map.
- `traces`: the simulation against a running system.
- `slots`: a run over time.
- `sweeps`: a sweep's metrics along its axes.
- `layout`: which of these a report gets, and how they are arranged in files.
- `style` and `fonts`: the look that they share.
"""
