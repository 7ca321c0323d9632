"""What networks from users' files have in common: names, tiers and a node's own values."""

import re
import unicodedata
from collections.abc import Container, Mapping
from typing import Any

from edgesim.core.options import validated
from edgesim.errors import InputError, suggestion
from edgesim.model.problem import CLOUD_TIER
from edgesim.scenario.networks.topology import STATION_TIER
from edgesim.scenario.readers.sheets import header_key
from edgesim.scenario.schema import LONGEST_NAME, Node, Tier

_STATION_WORDS = ("basestation", "station", "edge")


def tidy_name(label: object) -> str:
    """On one line, and in one Unicode form, so that a name is spelled the same everywhere."""
    name = " ".join(unicodedata.normalize("NFC", str(label)).split())
    return re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", "\ufffd", name)[: LONGEST_NAME - 10]


def free_name(name: str, taken: Container[str]) -> str:
    """`name`, or else the first of `name (2)`, `name (3)` and so on that is not taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name} ({number})"
    return candidate


def imported_node(values: Mapping[str, Any], tiers: Mapping[str, Tier], where: str) -> Node:
    """A node from a file's values. Errors begin with `where`."""
    table = {key: value for key, value in values.items() if value is not None}
    table["capacity"] = table["capacity"] or None
    if (given := table.get("tier")) is not None:
        known = dict.fromkeys(_STATION_WORDS, STATION_TIER) | {
            header_key(name): name for name in tiers
        }
        if given not in list(tiers) and header_key(str(given)) not in known:
            hint = suggestion(str(given), tiers)
            raise InputError(f"{where}: tier = {given!r}: the scenario has no such tier. {hint}")
        table["tier"] = given if given in list(tiers) else known[header_key(str(given))]
    node = validated(Node, table, where)
    return as_tier(node, CLOUD_TIER) if node.tier == CLOUD_TIER else node


def as_tier(node: Node, tier: str) -> Node:
    """The node in a tier. The cloud has no limits, whatever the file says."""
    return node.model_copy(
        update={"tier": tier} | ({"capacity": None} if tier == CLOUD_TIER else {})
    )
