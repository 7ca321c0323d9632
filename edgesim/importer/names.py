"""Names for a scenario: printable, short, and without the ids that traces often have in them."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from functools import lru_cache

from edgesim.scenario.readers.columns import header_key

ID = "{id}"

_LONGEST = 80
_LOOKED_AT = 500
"""Characters. A span's name may be a whole statement of any length."""
_QUERY = re.compile(r"[?;].*|(?<=//)[^/@ ]*@")
"""With the user and the password of a URL."""
_QUOTED = re.compile(r"""['"`].*""")
_SQL_COMMAND = re.compile(r"(?i)(select|insert|update|delete|merge|with|call)\b")
_SQL = re.compile(rf"{_SQL_COMMAND.pattern}(?=.*[=(,*])")
_WORD = re.compile(r"[^\s/:=,&()]+")
_AN_ID = re.compile(r"\d+|.*@.*|.*%[0-9a-fA-F]{2}.*|(?=.*\d)[0-9a-fA-F-]{8,}|(?:.*\d){4}.*")
_PORT = re.compile(r"(?<=\w):\d{2,5}(?=/)")
_POD = re.compile(r"(.+?)(-[bcdfghj-np-tv-z0-9]{6,10}|-[0-9a-f]{8,10})?-[bcdfghj-np-tv-z0-9]{5}")
_VERB = "GET|POST|PUT|PATCH|DELETE|HEAD|OPTIONS"
_VAGUE = re.compile(rf"(?i)(HTTP ?)?({_VERB})? ?(/\*+)?|ingress|request|grpc\.\w+|unknown")
_WITH_A_VERB = re.compile(rf"(?i)(?:HTTP )?({_VERB})\b")
_HEALTH = re.compile(
    r"(?i)grpc\.health\.v1|^(HTTP )?(GET |HEAD )?(\w+://[^/]*)?("
    r"(/[a-z_-]+|/v\d)*/?_?(health(z|y|[ _-]?check)?|livez|readyz|liveness|readiness)"
    r"(/(live|read)\w+|/live)?"
    r"|(/-|/q|/actuator)?/(ready|ping|metrics))/?$"
)
RARE = 2
"""A name that is seen no more often may hold an id."""
_MOST_ALIKE = 12
"""Where more names differ in one word alone, and most of them are rare, that word is an id."""


def printable(text: str) -> str:
    """The text on one line, cut to a length that a table can show."""
    text = unicodedata.normalize("NFKC", text[:_LOOKED_AT])
    visible = "".join(letter if letter.isprintable() else " " for letter in text)
    return " ".join(visible.split())[:_LONGEST].strip()


@lru_cache(10_000)
def without_ids(name: str) -> str:
    """A span's name without its query, its quoted values, and the words that look like ids."""
    name = " ".join(name[:_LOOKED_AT].split())
    if statement := _SQL.match(name):
        return statement[1]
    if "/" in name:  # elsewhere it may stand before a method's name
        name = name.partition("#")[0]
    name = _PORT.sub("", _QUOTED.sub("", _QUERY.sub("", name)))
    return printable(_WORD.sub(lambda word: ID if _AN_ID.fullmatch(word[0]) else word[0], name))


def command_in(name: str) -> str:
    """Of a call to a database. What follows the command may be a key, but in SQL it is a table."""
    return name if _SQL_COMMAND.match(name) else name.partition(" ")[0]


def with_route(name: str, route: str) -> str:
    """The name of an HTTP operation whose route is known."""
    verb = _WITH_A_VERB.match(name)
    return f"{verb[1]} {route}" if verb else route


def templates_of(counts: dict[str, int]) -> dict[str, str]:
    """For names such as `/users/ada`, which only their many kin show to hold an id: `/users/{id}`.

    `counts` says how often each name of one service was seen.
    """
    kin = defaultdict(list)
    for name in counts:
        for word in _WORD.finditer(name):
            before = name[: word.start()]
            after = name[word.end() :]
            # A first word is more often a route's own, unless it is rare and others follow.
            is_first = not _WORD.search(_WITH_A_VERB.sub("", before))
            if not is_first or (_WORD.search(after) and counts[name] <= RARE):
                kin[before + ID + after].append(name)
    return {
        name: template
        for template, names in kin.items()
        if len(names) > _MOST_ALIKE and _are_mostly_rare([counts[name] for name in names])
        for name in names
    }


def _are_mostly_rare(counts: Collection[int]) -> bool:
    return 2 * sum(count <= RARE for count in counts) > len(counts) or len(counts) > 3 * _MOST_ALIKE


def common_among(counts: Counter[str], most: int) -> set[str]:
    """All names if they are few. Of many, the commonest, but no rare one: it may be a person's."""
    if len(counts) <= most:
        return set(counts)
    return {name for name, count in counts.most_common(most) if count > RARE}


def service_of_pod(pod: str) -> str:
    """A Kubernetes pod's name without the suffixes that its deployment and its copy add."""
    match = _POD.fullmatch(pod)
    return match[1] if match else re.sub(r"(?<=.)-\d+$", "", pod)


@lru_cache(10_000)
def is_vague(name: str) -> bool:
    """Whether it says nothing of what was asked for, as `HTTP GET` and `/*` do."""
    return bool(_VAGUE.fullmatch(name))


@lru_cache(10_000)
def is_a_health_check(name: str) -> bool:
    """Whether a span's name, its method or its path is that of one."""
    return bool(_HEALTH.search(name[:_LOOKED_AT].partition("?")[0]))


def look_alikes(names: Iterable[str]) -> list[list[str]]:
    """The groups of names that differ only in case, spacing or punctuation."""
    groups = defaultdict(list)
    for name in names:
        groups[header_key(name)].append(name)
    return [group for group in groups.values() if len(group) > 1]
