"""From a scenario file to the `Scenario` that a run is given, and back to a stored copy.

`loading.load` is the way in. It reads the tables and applies `migrations` and `overrides`. Then
`expand` lays out the network (`networks/`) and draws the apps and users (`workload`, `defaults`).
That gives the explicit form of `schema` and `amounts`, in which every node, link and app is spelled
out. `build` and `link_values` turn it into a `Problem`, and `scenario` holds that beside the
options of each stage.

`real_servers` decides whether a request runs on one core. For those, `by_core` has the amounts in
cores and in time, `work` the laws of work, and `load_step` chooses the step.

`over_time` and `recordings/` give the load of a run over time. `readers/` reads users' files,
`plans` reads and writes plans, and `routing_plugins` loads users' routing. `input_warnings` and
`idle_keys` point out likely mistakes.
"""
