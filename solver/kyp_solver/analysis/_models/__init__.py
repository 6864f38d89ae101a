"""The systems that claims are about. Trusted."""
