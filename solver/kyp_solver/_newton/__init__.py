"""Solvers of the Newton equations, and the choice among them."""
