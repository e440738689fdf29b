"""Turn a spec into a weight bank."""
