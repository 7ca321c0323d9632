"""Setting each measurement beside its prediction, with a verdict.

`one_plan` and `over_time` do that for a whole run, with `links` and `usage` for their parts.
`expectations` says what each metric is compared with, and `verdicts` judges one of them.
`refinement` and `refined_delays` have better formulas for where a run breaks the model's
assumptions. `warnings` and `advice` tell the reader what a run missed, and how to settle the rest.
"""
