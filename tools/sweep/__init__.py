"""Random specs, designed, and measured on the running engine by independent code."""
