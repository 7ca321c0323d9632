"""The tables on the page of one run. A measured column is one whose metric has a `heading`.

`apps` has those on the requests, `one_plan` and `over_time` the rest, and `cells` what they share.
"""
