"""The account of a file: what was read as what, and what was not read."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from edgesim.errors import listing, warn
from edgesim.scenario.readers.columns import is_ignored
from edgesim.scenario.readers.user_file import UserFile

COLUMNS = "columns"
"""The `part` of a table."""

_TELLING_WORDS = {
    "a delay": r"delay|latenc|\b(rtt|ping|owd|lag|propagation)\b",
    "a bandwidth": r"bandwidth|throughput|bitrate|\b(bw|[kmg]bps|link speed|speed$)\b",
    "a capacity": r"capacit|cpu|mips|memory|storage|\b(cores?|ram|mem|disk|ghz|g?flops)\b",
    "a number of users": r"users|subscribers|population|clients|devices|customers|\b(ues|people)\b",
    "a count": r"requests|invocations|(?<!street )\b(counts?|cnt|hits|calls|qty|[rq]ps)\b",
    "a length": r"^(link |edge |fib(re|er) )?(dist|len|km\b|miles)",
    "a time": r"\b(ms|[uµμ]s$|msec|usec|millis|(milli|micro)?seconds|^hour|^minute)\b",
}
_MAY_COUNT_ROWS = re.compile(r"n|num|weights?")
"""In a table. In a graph these mean other things, and many programs write them unasked."""
_A_TIME = re.compile(r"\s*[\d.,]*\s*([nuµμm]s|([nuµμm]|nano|micro|milli)?-?sec(ond)?s?\.?)\s*")
_MOST_LISTED = 30
"""The account names this many headers, so that a wide table does not fill the screen."""


@dataclass
class Reading:
    """A reading is the account of what each header of a file was read as.

    The headers are a table's columns, or the attributes of a graph's nodes or links.
    """

    file: UserFile
    part: str
    samples: dict[str, object]
    """One value for each header."""
    meanings: dict[str, str] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    """For the headers that were recognised, but whose values made no sense: why."""

    def note(self, header: str, name: str, unit: str = "") -> None:
        """Enter that a header is read."""
        self.meanings[header] = f"{name} in {unit}" if unit else name

    def rename(self, meanings: dict[str, str]) -> None:
        """Replace the meanings that have turned out to be others."""
        self.meanings = {header: meanings.get(m, m) for header, m in self.meanings.items()}

    @property
    def unread(self) -> list[str]:
        """The headers that have no meaning so far, and that the scenario does not rule out."""
        return [
            header
            for header in self.samples
            if header not in self.meanings and not is_ignored(header, self.file)
        ]

    @property
    def overlooked(self) -> list[str]:
        """The unread headers that were not even recognised, so that no failure tells of them."""
        return [header for header in self.unread if header not in self.failures]

    def finished(self) -> tuple[str, ...]:
        """Warn of what should perhaps have been read, and return the lines for `edgesim check`."""
        for failure in self.failures.values():
            warn(f"{failure} It was not read.")
        telling = [f"{h!r} looks like {kind}" for h in self.overlooked if (kind := self._kind(h))]
        if telling:
            warn(
                f"{self.file}: not read among its {self.part}: {listing(telling)}. Say what to "
                f"read in {self.file.key('columns')}, or what not to in {self.file.key('ignore')}."
            )
        if not self.samples:
            return ()
        read = [f"{header} as {meaning}" for header, meaning in self.meanings.items()]
        others = [header for header in self.samples if header not in self.meanings]
        title = f"{self.file.path.name}, {self.part}:"
        return (title, *_line("read", read), *_line("not read", others))

    def _kind(self, header: str) -> str | None:
        """What a header seems to hold, if that is something that edgesim could use."""
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", header[:200]).lower().strip()
        if isinstance(sample := self.samples[header], str) and _A_TIME.fullmatch(sample[:50]):
            return "a time or its unit"
        if self.part == COLUMNS and _MAY_COUNT_ROWS.fullmatch(words):
            return "a count"
        for kind, pattern in _TELLING_WORDS.items():
            if re.search(pattern, words):
                return kind
        return None


def _line(what: str, entries: Iterable[str]) -> list[str]:
    shown = [entry[:80] for entry in entries]
    return [f"  {what}: {listing(shown, _MOST_LISTED)}"] if shown else []
