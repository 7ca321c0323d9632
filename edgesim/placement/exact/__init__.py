"""The algorithms that prove a bound, and the mixed-integer programs that they solve."""
