"""The spec: what a user asks of the designer, as typed and checked tables."""
