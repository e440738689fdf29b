"""Random specs, designed, and then measured on the running engine by code that shares none of ours."""
