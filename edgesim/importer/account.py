"""What an import tells its user."""

from dataclasses import dataclass, field


@dataclass
class Account:
    """An account holds sentences on what was read, left out and assumed."""

    read: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """Reasons to think that the scenario's figures are wrong."""

    @property
    def sections(self) -> dict[str, list[str]]:
        """Those that have any sentence, by their heading."""
        sections = {
            "Read": self.read,
            "Left out": self.left_out,
            "Assumed": self.assumed,
            "Doubts": self.doubts,
        }
        return {heading: lines for heading, lines in sections.items() if lines}
