"""A running engine: a feed, a beamformer and a sink, and the commands that change them."""
