"""The search for a bad uncertainty, and the proofs of what it shows."""
