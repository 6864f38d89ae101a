"""One P for all the vertices."""
