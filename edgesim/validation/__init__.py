"""Prediction and measurement side by side, with verdicts."""
