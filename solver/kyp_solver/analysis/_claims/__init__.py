"""Questions, evidence, and the check of one against the other. Trusted."""
