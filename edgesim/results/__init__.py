"""What a run or a sweep returns and stores.

`run` has `Results`, and `stored` reads them back. `records` and `sweep_records` are the contents of
`results.json` and `sweep.json`. `comparisons` is a flat view of the former, by which every table,
page and summary reads it. `metrics` lists what is compared, with its `bands`, and `words` puts
names and numbers as people read them.
"""
