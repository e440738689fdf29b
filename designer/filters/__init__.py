"""Filters of a given length, designed for all frequencies at once to keep what matters of a beam."""
