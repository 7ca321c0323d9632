"""Many runs from one file: on local processes or a Dask cluster, each stored as it finishes.

`sweep_file` has the file's tables, and `study` lists the runs that they ask for. `conduct` hands
those that the `store` lacks to one of the `executors`, whose workers each do a `job`. `code`
carries the source of plug-ins to them.
"""
