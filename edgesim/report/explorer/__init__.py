"""The data behind the part of the page that can be explored. `report/scripts` draws it.

- `data`: gathers all of it for one run.
- `frames`: one state of the map, which is a frame.
- `slots` and `outages`: the frames and the timeline of a run over time, and of scripted outages.
- `groups`: what was measured of each app and class.
- `packing`: makes the data small enough for the page.

Apps, classes, nodes and links go by index. Long lists are tables of columns.
"""
