"""The release, and the version of the file formats that it writes."""

VERSION = "0.1.0"
FORMAT = 1

REVISION = 15
"""Raise it with any change that alters a result, so that sweeps do their stored runs again."""
