"""From users' files to text, tables, graphs and traces.

A `user_file` is a path with the keys that say how to read it. `contents` gives its bytes, and
`encodings` and `text` its text. `workbooks` and `geojson` turn other formats into CSV, `markup`
reads XML, and `projections` knows systems of coordinates.

`sheets.read_sheet` is the way in for a table. `rows` splits it, `headers` finds its header, and
`columns` tells what each header means. `table` and `cells` hold the data, and the `Sheet` of
`sheet` reads numbers from them, by `numerals` and `unit_checks`. `readings` keeps the account of
what was read as what.

`graphs/` reads networks, `times/` columns of times, and `traces` recorded arrivals.
"""
