"""Lower bounds on the built-in objectives other than the deadline violation.

`linear` puts an objective in linear form, from below. `relaxation` solves the linear program where
there is time, and `knapsacks` gives a weaker bound at any size. `least` chooses.
"""
