"""Reserves that make a plan hold: headroom for percentiles, and standbys for failures."""
