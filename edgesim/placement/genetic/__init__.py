"""The paper's genetic algorithm (.5): BRKGA with NSGA-II ranking."""
