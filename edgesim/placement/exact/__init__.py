"""The algorithms that prove a bound, and the mixed-integer programs that they solve.

- `milp`: the paper's own program.
- `bisection`: the algorithm `exact`. From `first_plan`, it bisects on the deadline violation.
- `feasibility`: whether any plan is within one threshold. `modes` lists how a replica can run,
  `packing` settles a nearly full edge, and `transport` finds the flows to the chosen replicas.
- `bounds/`: lower bounds on the other objectives.
- `program` builds and solves a program with HiGHS, and `solver_output` keeps that quiet.
"""
