"""The published methods as plain functions: arrays in, arrays out, no spec and no bank."""
