"""A file that a scenario names."""

from dataclasses import dataclass, field
from pathlib import Path

from edgesim.core.file_keys import FileKeys


@dataclass(frozen=True)
class UserFile:
    path: Path
    keys: FileKeys = field(default_factory=FileKeys)
    table: str = ""
    """Where those keys stand in the scenario. A scenario or a plan has none of its own."""

    def __str__(self) -> str:
        return str(self.path)

    def key(self, name: str) -> str:
        """In full, for a message."""
        return f"{self.table}.{name}"
