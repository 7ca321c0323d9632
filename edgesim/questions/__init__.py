"""The questions that follow an answer. They use the stages of `pipeline`, and have no engine.

- `growth`: how much more load a plan takes. `breaking_points` answers by the formula, and
  `confirmation` by simulation.
- `upgrade`: where more CPU helps most, by `replanning`.
- `diff`: what changes between two plans.

`common` has what the first two share.
"""
