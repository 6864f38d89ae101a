"""Uncertainty in feedback: a proof by multipliers on one side, and a worst case on the other."""
