"""What P, Z, a pole or a frequency proves about the vertices, whatever the rounding."""
