"""`rtbeam demo`: the whole path once, from a spec to beams, with no files or hardware."""
