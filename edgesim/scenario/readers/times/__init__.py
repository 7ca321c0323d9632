"""A column of times, however people write them.

`column` tells dates, times of day and amounts of time apart, and returns the `Times` of `moments`.
`dates` cuts a cell into its day, its time of day and its zone. `days` settles the order of day and
month, `clock` reads times of day, and `zones` reads offsets and applies a time zone. `spellings`
turns intervals and other roundabout cells into plain ones.
"""
