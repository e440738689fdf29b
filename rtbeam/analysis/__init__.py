"""What the samples say about the scene and the array: bearings, tracks, weights and faults."""
