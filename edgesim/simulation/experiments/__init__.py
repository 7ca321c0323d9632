"""The phases of a simulation, and how long each runs."""
