"""Standby replicas: adding them so that a plan survives a failure, and thinning them out."""
