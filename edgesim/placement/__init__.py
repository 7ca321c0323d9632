"""Algorithms that turn a `Problem` into a `Plan`.

- `interface`: what an algorithm is given (a `Task`) and what it returns (a `Solution`).
- `options`: the scenario's `[placement]` table.
- `registry` finds an algorithm by its name, and `solving` runs it.
- `search/`: the local search. Read this one first.
- `genetic/`: the paper's heuristics and genetic algorithms.
- `exact/`: the algorithms that use a solver, and the lower bounds.
- `hybrid/`: the local search and the exact methods together.
- `plugins/`: users' own algorithms and objectives.
- `common/`: what several of these need.
"""
