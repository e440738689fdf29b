"""Seismic and infrasound arrays, whose traces each have their own codes and times."""
