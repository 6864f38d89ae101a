"""What the methods share: the driver, its clock, and the searches in one number."""
