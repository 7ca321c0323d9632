"""Time: what the users send in each slot, and the controllers that follow it with plans.

- `options`: the `[dynamics]` table.
- `load` and `mobility`: how much the users send over time, and where they are.
- `control`: walks through the slots, and shows a controller only the past.
- `controllers`: finds a controller by name, and has the two simple ones.
- `lookahead`: the default controller.
- `forecasts`: the coming load, for `lookahead` and any controller that asks.
"""
