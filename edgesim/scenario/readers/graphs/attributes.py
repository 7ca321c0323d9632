"""The attributes of all of a graph's nodes, or of all its links, read by what they mean."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from edgesim.core.arrays import BoolArray, FloatArray
from edgesim.core.units import LENGTH, NUMBER, TIME
from edgesim.errors import InputError, suggestion, warn
from edgesim.scenario.readers.columns import (
    Column,
    Match,
    general_unit_names,
    header_key,
    matches,
    may_be_a_minimum,
    unit_names,
)
from edgesim.scenario.readers.graphs.raw import Attributes, RawGraph
from edgesim.scenario.readers.numerals import states_a_unit, unit_in_cell
from edgesim.scenario.readers.readings import Reading
from edgesim.scenario.readers.unit_checks import (
    settled_unit,
    stray_unit,
    warn_of_idle_unit,
    warn_of_mixed_units,
    warn_of_unit_in,
)


class AttributeTable:
    """An attribute table reads the attributes of a graph's nodes, or links, as if they were
    columns.

    An entry is one node or link. For each column it takes the best attribute that it has.
    """

    def __init__(
        self, raw: RawGraph, part: str, entries: Sequence[Attributes], columns: Mapping[str, Column]
    ) -> None:
        samples = {name: value for entry in entries for name, value in entry.items()}
        self.reading = Reading(raw.file, f"{part} attributes", samples)
        self.assumed: set[str] = set()
        """The columns with numbers whose unit neither the file nor a key gives."""
        self.units: dict[str, str] = {}
        """By column: the one that its name states."""
        self.units_by_entry: dict[str, list[str]] = {}
        """By column: the one that `amounts` read each entry in, or ""."""
        self._file = raw.file
        self._entries = entries
        self._columns = columns
        self._names = list(samples)
        self._of_the_graph = {
            header_key(k.removeprefix("metadata.")): v for k, v in raw.attributes.items()
        }
        for name, wanted in (raw.file.keys.columns or {}).items():
            if name in columns and (isinstance(wanted, int) or not self._matches(name)):
                hint = suggestion(str(wanted), self._names)
                key = f"{raw.file.key('columns')}.{name} = {wanted!r}"
                raise InputError(f"{key}: no {part} has this attribute. {hint}")

    def values(self, name: str) -> list[Any]:
        """A column's values as the file has them, and None where it has none."""
        attributes = [self._names[match.position] for match in self._matches(name)]
        values = []
        for entry in self._entries:
            best = next((attribute for attribute in attributes if attribute in entry), "")
            if best:
                self.reading.note(best, name)
            values.append(entry.get(best))
        return values

    def amounts(
        self,
        name: str,
        where: Callable[[int], str],
        usual_unit: str = "",
        is_spare: BoolArray | None = None,
    ) -> FloatArray:
        """A column's numbers in the base unit, or NaN. `where` names an entry for a message.

        A bad value is only a warning where the entry can do without: where it `is_spare`.
        """
        column = self._columns[name]
        amounts = np.full(len(self._entries), np.nan)
        units: set[str] = set()
        self.units_by_entry[name] = [""] * len(amounts)
        for match in self._matches(name):
            attribute = self._names[match.position]
            self.units.setdefault(name, match.unit)
            for k, unit in self._with_units(name, match, np.isnan(amounts)):
                value = self._entries[k][attribute]
                is_bare = not (unit or states_a_unit(value))
                try:
                    amounts[k] = _amount(value, unit or usual_unit, column)
                except ValueError as error:
                    message = f"{where(k)}: {attribute} = {value!r:.60}: {error}."
                    is_sure = not match.is_guess and match.unit in ("", column.bare_unit)
                    if is_sure and (is_spare is None or not is_spare[k]):
                        raise InputError(message) from None
                    if is_bare and column.bare_unit:
                        message += f" Its unit goes in {self._file.key('units')}.{name}."
                    self.reading.failures.setdefault(attribute, message)
                else:
                    if is_bare:
                        self.assumed.add(name)
                    self.units_by_entry[name][k] = unit_in_cell(value) or unit or usual_unit
                    if amounts[k] or not is_bare:
                        units.add(self.units_by_entry[name][k])
                    shown = unit or usual_unit or (column.bare_unit if is_bare else "")
                    self.reading.note(attribute, name, shown)
        self._warn_of_units(name, units)
        return amounts

    def _warn_of_units(self, name: str, units: set[str]) -> None:
        column = self._columns[name]
        if name not in self.units:
            warn_of_idle_unit(name, self._file)
        warn_of_mixed_units(units, name, column, self._file)
        if name not in self.assumed:
            return
        for key, remark in self._of_the_graph.items():
            if "unit" in key or key == "title":
                warn_of_unit_in(f"{key}: {remark}", name, column, self._file)

    def _matches(self, name: str) -> list[Match]:
        found = matches(self._names, name, self._columns[name], self._file)
        given = self._file.keys.columns or {}
        if name not in given:
            found = [m for m in found if not may_be_a_minimum(m.unit)]
            # What the scenario names for another column is taken.
            found = [m for m in found if self._names[m.position] not in given.values()]
        return sorted(found, key=lambda match: (match.is_guess, bool(match.unit), match.rank))

    def _with_units(self, name: str, match: Match, is_open: BoolArray) -> Iterator[tuple[int, str]]:
        """The open entries that have an attribute, each with its own unit or else the usual one."""
        column = self._columns[name]
        attribute = self._names[match.position]
        dimension = column.dimension or NUMBER
        specific = unit_names(attribute, column)
        specific += [f"units{key.rpartition('unit')[0]}" for key in specific]
        general = general_unit_names(dimension)

        def stated(table: Mapping[str, Any]) -> str:
            units = [str(table[key]) for key in specific if key in table]
            units += [u for key in general if dimension.has_unit(u := str(table.get(key, "")))]
            return next(iter(units), "")

        # The attributes that may hold the unit, each with its key.
        holders = {
            holder: header_key(holder)
            for holder in self._names
            if header_key(holder) in specific + general
        }
        for holder, key in holders.items():
            if key in general and not match.unit:
                self._warn_of_stray_unit(name, attribute, holder)
        usual = settled_unit(match.unit or stated(self._of_the_graph), name, column, self._file)
        for k, entry in enumerate(self._entries):
            if not (is_open[k] and attribute in entry):
                continue
            table = {key: entry[holder] for holder, key in holders.items() if holder in entry}
            entry_unit = "" if match.unit else stated(table)
            for holder in holders:
                if entry_unit and str(entry.get(holder)) == entry_unit:
                    self.reading.note(holder, f"the unit of {name}")
            yield k, (entry_unit or usual) if column.bare_unit else ""

    def _warn_of_stray_unit(self, name: str, attribute: str, holder: str) -> None:
        entries = [entry for entry in self._entries if attribute in entry and holder in entry]
        cells = {str(entry[holder]) for entry in entries}
        if doubt := stray_unit(holder, cells, name, self._columns[name]):
            warn(f"{self._file}: {doubt} That was not read.")


def _amount(value: Any, unit: str, column: Column) -> float:
    dimension = column.dimension or NUMBER
    if unit and not states_a_unit(value):
        with suppress(ValueError):
            NUMBER.parse(value)
            value = f"{value} {unit}"
    amount = dimension.parse(value)
    if dimension in (TIME, LENGTH) and not 0 <= amount < math.inf:
        raise ValueError("must be finite, and not negative")
    return column.require_sound(amount)
