"""What every stage needs, and what knows nothing of edge networks.

- `options`, `units`, `file_keys` and `limits`: checking what a scenario says, and how large it is.
- `arrays` and `compiled`: NumPy's types, and the decorators for code that Numba compiles.
- `seeds`: the random numbers of each stage.
- `progress` and `display`: telling the caller how far a stage is, and what it returned.
- `writing` and `interrupts`: writing files safely, and handling Ctrl-C.
"""
