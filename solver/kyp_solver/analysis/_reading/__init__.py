"""The caller's systems, in each form that is read."""
