"""Answers in words and in pictures."""
