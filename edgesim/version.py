"""The release, and the version of the file formats that it writes."""

VERSION = "0.1.0"
FORMAT = 1
