"""All that a run shows: the terminal's summary, the files, the figures and the page.

- `files` writes a run, and `sweep_files` a sweep, into a `folder` that keeps the user's files safe.
- `tables` and `link_tables` have the rows of the CSV files.
- `opening` has the answer with which the summary and the page begin.
- `terminal` prints on the `console`, with `overview` for `edgesim check`.
- `run_page` puts the page together from `paragraphs`, the `page_tables`, the `plots` and the map
  of the `explorer`. `page` turns that into HTML.
- `answers` prints those of `growth`, `upgrade` and `diff`.
- `risks` says why an app's requests are late, and `migrations` what changes between slots.

They read the results through the flat view of `edgesim.results.comparisons`.
"""
