"""Time: what the users send in each slot, and the controllers that follow it.

`load` and `mobility` make the load. `control` walks through the slots, and shows a controller only
the past. `forecasts` serves `lookahead`, and any controller that wants it.
"""
