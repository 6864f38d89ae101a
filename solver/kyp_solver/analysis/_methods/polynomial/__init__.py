"""A P that depends on constant parameters."""
