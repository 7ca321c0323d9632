"""Files of load and of positions over time.

`files.read_recordings` is the way in. A file goes through three steps:

1. It becomes a table. `formats` chooses among `record_formats` and `track_formats`, and `folders`
   joins many files. `load_tables` and `position_tables` find the columns, and whose each row is.
2. `timeline` reads the times of both files, and puts them on the run's clock.
3. `load_series` and `tracks` turn the rows into what `edgesim.dynamics` takes. The other
   modules named `load_` settle what the values mean.
"""
