"""The paper's heuristics and genetic algorithm: biased random keys (BRKGA), ranked as in NSGA-II.

- `algorithms`: the variants that a scenario can name.
- `chromosome`: the vector of keys that stands for a plan.
- `decoder`: turns keys into a plan. Its compiled parts are `kernels`, which work in a `workspace`,
  `sorting` and `scoring`. `extensions` adds real servers, and apps that are kept to some nodes.
- `heuristics`: chromosomes made by rule, one of them by the clustering in `medoids`.
- `search`: the loop over generations. `ranking` says who survives, and when to stop.
"""
