"""From a running system's distributed traces to a scenario. `importing` runs these steps in turn.

1. `readers` turns files into a table of `spans`, and `traces` links those into trees.
2. `visits` finds the visits to services in each tree, and `peers` names the callees without a span.
3. `entries` picks the users' requests, and finds their rate.
4. `cores` picks the services that have a queue, and `queueing` takes their waiting out.
5. `operations` groups the visits, `steps` orders their calls, and `quantiles` sums up their times.
6. `scenario_tables` makes the scenario's tables, and `scenario_text` writes them as TOML.

`names` keeps ids out of names, and `account` collects what the user is told, `remarks` among it.
"""
