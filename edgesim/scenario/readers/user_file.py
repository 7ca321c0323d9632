"""A file that a scenario names."""

from dataclasses import dataclass, field
from pathlib import Path

from edgesim.core.file_keys import FileKeys

FORMATS = (
    "A graph may be GraphML, GML, GEXF, node-link JSON, GeoJSON, a table of links or a latency "
    "matrix. A table may be CSV, .xlsx or GeoJSON. Any of them may be packed as .gz."
)


@dataclass(frozen=True)
class UserFile:
    """A user's file is a path, with the scenario's keys that say how to read it."""

    path: Path
    keys: FileKeys = field(default_factory=FileKeys)
    table: str = ""
    """Where those keys stand in the scenario. A scenario or a plan has none of its own."""
    formats: str = FORMATS
    """What could be read in its place, for the message that refuses it."""

    def __str__(self) -> str:
        return str(self.path)

    def key(self, name: str) -> str:
        """The dotted name of one of those keys, for a message."""
        return f"{self.table}.{name}"


def table_name(path: str, sheet: str | None) -> str:
    """What tells one table from another."""
    return path if sheet is None else f"{path}, {sheet}"
