"""What several algorithms need.

`arrays` has a problem in the form that compiled code takes. `headroom`, `stability` and
`link_limits` have rules that plans keep, and `cloud_plan` the plan that always exists. `dominance`
compares plans, and `time_budget` and `cooling` pace a search.
"""
