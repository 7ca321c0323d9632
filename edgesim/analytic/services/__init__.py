"""The formulas for apps of several services.

- `formula` follows the calls to each request's distribution of response times, which `end_to_end`
  holds. It adds times up on a `lattice`, by the rules of `combining`.
- `sketch` does the same with means and variances alone. It is compiled, for the searches.
- `failures` asks the sketch what the loss of each part does. `availability` is exact.
- `exactness` says where the formula is exact.
"""
