"""Filters of a given length, designed for all frequencies at once."""
