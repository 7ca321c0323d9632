"""What the paper's model says of a plan: queueing formulas, objectives and the `Prediction`."""
