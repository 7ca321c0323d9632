"""What networks from users' files have in common: names, tiers and a node's own values."""

import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from edgesim.core.arrays import FloatArray
from edgesim.core.file_keys import FileKeys
from edgesim.core.options import KeyedError, validated
from edgesim.core.units import CORES, NUMBER, SHARE, SPEED, Dimension
from edgesim.errors import InputError, listing, suggestion, warn
from edgesim.model.problem import CLOUD_TIER
from edgesim.scenario.amounts import unit_of
from edgesim.scenario.by_core import Cores
from edgesim.scenario.networks.geography import COORDINATE_COLUMNS
from edgesim.scenario.networks.topology import FORWARDING_TIER, STATION_TIER
from edgesim.scenario.readers.columns import Column, header_key
from edgesim.scenario.readers.readings import Reading
from edgesim.scenario.readers.user_file import UserFile
from edgesim.scenario.schema import LONGEST_NAME, NetworkOptions, Node, Tier

USER_COUNTS = ("users", "numusers", "nusers", "usercount", "numberofusers", "subscribers", "ues")

_STATION_WORDS = ("basestation", "station", "edge")
_NODE_VALUES = COORDINATE_COLUMNS | {
    "tier": Column(("tier",)),
    "availability": Column(("availability",), (), SHARE),
    "users": Column((), USER_COUNTS, NUMBER, is_count=True),
}
_SYNONYMS = {"cpu": ("mips", "gips"), "ram": ("memory", "mem"), "disk": ("storage",)}
_IN_CORES = ("cores", "vcpus", "vcpu")
_CPU_IN_EITHER_FORM = Dimension(
    "CPU", SPEED.bare, {**SPEED.units, **CORES.units}, CORES.spelled_out
)
_USUAL_AMOUNTS = {
    "cpu": (0, 1000, "MIPS"),
    "core_speed": (0, 100, "MIPS"),
    "ram": (128, np.inf, "GB"),
    "disk": (512, np.inf, "GB"),
}
"""A bare median outside this range was more likely meant in that unit."""
_ONLY_FORWARDS = re.compile("waypoint|junction|splice|repeater|amplifier|forward", re.IGNORECASE)
_KINDS = ("type", "kind", "role", "category", "nodetype")

Value = str | int | float | bool


class ImportedNetwork(NetworkOptions, FileKeys):
    """An imported network is a `[network]` table whose nodes come from a user's file."""

    coordinates: Literal["degrees", "km", "m"] | None = None
    """What `pos`, or `x` and `y`, are, unless the file says. Otherwise they only serve to draw."""
    forwarding: dict[str, Value | list[Value]] | None = None
    """By attribute: the values that mark a node which only forwards."""


def resource_columns(tiers: Mapping[str, Tier]) -> dict[str, Column]:
    """A column for each resource that a tier has, unless its name means something else."""
    resources = dict.fromkeys(name for tier in tiers.values() for name in tier.capacity)
    reserved = (*COORDINATE_COLUMNS, "name", "id", "tier", "availability")
    columns = {}
    for name in resources:
        key = header_key(name)
        if not key or name in reserved:
            continue
        names = [key, f"{key}capacity", f"capacity{key}"]
        if name == "cpu":
            names.append("capacity")
        synonyms = [word for word in _SYNONYMS.get(name, ()) if word not in resources]
        columns[name] = Column(tuple(names), tuple(synonyms), unit_of(name))
    if _are_real(tiers):
        in_cores = [word for word in _IN_CORES if word not in map(header_key, resources)]
        cpu = columns["cpu"]
        columns["cpu"] = Column((*in_cores, *cpu.names), cpu.synonyms, _CPU_IN_EITHER_FORM)
    return columns


def _are_real(tiers: Mapping[str, Tier]) -> bool:
    return any(tier.core_speed for tier in tiers.values())


def in_their_forms(amounts: FloatArray, units: Iterable[str]) -> list[float]:
    """A column's amounts, with those marked whose unit is cores."""
    pairs = zip(amounts.tolist(), units, strict=True)
    return [Cores(amount) if CORES.has_unit(unit) else amount for amount, unit in pairs]


def node_columns(tiers: Mapping[str, Tier]) -> dict[str, Column]:
    """All that a node may have of its own, but for its name."""
    columns = _NODE_VALUES | resource_columns(tiers)
    if _are_real(tiers):
        columns.setdefault("core_speed", Column(("corespeed",), (), SPEED))
    return columns


def check_bare_amounts(
    resource: str, amounts: FloatArray, file: UserFile, tiers: Mapping[str, Tier]
) -> None:
    """Warn if numbers without a unit do not look like the base unit."""
    given = amounts[np.isfinite(amounts) & (amounts > 0)]
    least, most, likely = _USUAL_AMOUNTS.get(resource, (0, np.inf, ""))
    if not len(given):
        return
    median = np.median(given)
    if least <= median < most:
        if not (resource == "cpu" and _are_real(tiers)):
            return
        likely = CORES.bare
    bare = SPEED.bare if resource == "core_speed" else unit_of(resource).bare
    warn(
        f"{file}: its {resource} was read in {bare}, but {median:g} looks like {likely}. Set "
        f'{file.key("units")}.{resource} = "{likely}", or "{bare}".'
    )


def forwarding_nodes(
    reading: Reading, values_of: Callable[[str], Iterable[Any]], options: ImportedNetwork
) -> set[int]:
    """The nodes that `forwarding` chooses. `values_of` gives each node's value of an attribute."""
    file = reading.file
    attributes = reading.samples
    by_key = {header_key(name): name for name in attributes}
    chosen = set()
    if options.forwarding is None:
        for key in _KINDS:
            if key in by_key:
                _warn_of_likely_forwarders(file, by_key[key], values_of(by_key[key]))
    for key, given in (options.forwarding or {}).items():
        at = ("network", "forwarding", key)
        if (name := by_key.get(header_key(key), "")) not in attributes:
            raise KeyedError(at, f"no node has this attribute. {suggestion(key, attributes)}")
        wanted = set(map(_comparable, given if isinstance(given, list) else [given]))
        values = list(map(_comparable, values_of(name)))
        if not wanted & set(values):
            raise KeyedError(at, f"no node has this value. There are: {listing(sorted({*values}))}")
        chosen |= {k for k, value in enumerate(values) if value in wanted}
        reading.note(name, "the mark of nodes that only forward")
    return chosen


def _warn_of_likely_forwarders(file: UserFile, name: str, values: Iterable[Any]) -> None:
    """Warn if an attribute calls some nodes waypoints, repeaters or the like."""
    kinds = [str(value) for value in values if _ONLY_FORWARDS.search(str(value))]
    if kinds:
        warn(
            f"{file}: {len(kinds):,} nodes of {name} {kinds[0]!r} get users and replicas. "
            f"If they only forward, set {file.key('forwarding')} = "
            f'{{ {name} = "{kinds[0]}" }}; if not, set it to {{}}.'
        )


def _comparable(value: object) -> str:
    text = "" if value is None else str(value).strip().casefold().removesuffix(".0")
    return {"true": "1", "false": "0"}.get(text, text)


def users_by_node(nodes: Sequence[Node], counts: FloatArray, file: UserFile) -> dict[str, int]:
    """The number of users at each node that has any, and does not only forward."""
    counted = [(node, int(n)) for node, n in zip(nodes, counts, strict=True) if n > 0]
    if left_out := [node.name for node, _ in counted if node.tier == FORWARDING_TIER]:
        warn(f"{file}: the users of {listing(left_out)} are left out, since they only forward.")
    return {node.name: count for node, count in counted if node.tier != FORWARDING_TIER}


def tidy_name(label: object) -> str:
    """A label as a name: on one line and in one Unicode form, so that it has one spelling."""
    name = " ".join(unicodedata.normalize("NFC", str(label)).split())
    return re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", "\ufffd", name)[: LONGEST_NAME - 10]


def free_name(name: str, taken: Container[str]) -> str:
    """`name`, or else the first of `name (2)`, `name (3)` and so on that is not taken."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name} ({number})"
    return candidate


def imported_node(values: Mapping[str, Any], tiers: Mapping[str, Tier], where: str) -> Node:
    """A node from a file's values. Errors begin with `where`."""
    table = _given(values)
    table["capacity"] = _given(table["capacity"]) or None
    if "tier" in table:
        table["tier"] = _tier_named(table["tier"], tiers, where)
    node = validated(Node, table, where)
    return as_tier(node, node.tier) if node.tier in (CLOUD_TIER, FORWARDING_TIER) else node


def _tier_named(given: Any, tiers: Mapping[str, Tier], where: str) -> str:
    """The scenario's tier that a file means, however it spells it."""
    if given in list(tiers):  # a list, since a file's value need not be hashable
        return str(given)
    known = dict.fromkeys(_STATION_WORDS, STATION_TIER)
    known |= {header_key(name): name for name in tiers}
    key = header_key(str(given))
    if key not in known:
        hint = suggestion(str(given), tiers)
        raise InputError(f"{where}: tier = {given!r}: the scenario has no such tier. {hint}")
    return known[key]


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values that are neither None nor NaN."""
    return {
        k: v for k, v in values.items() if not (v is None or (isinstance(v, float) and np.isnan(v)))
    }


def as_tier(node: Node, tier: str) -> Node:
    """The node in a tier. Whatever the file says, the cloud has no limits, and a relay no room."""
    if tier in (CLOUD_TIER, FORWARDING_TIER):
        return node.model_copy(update={"tier": tier, "capacity": None})
    return node.model_copy(update={"tier": tier})
