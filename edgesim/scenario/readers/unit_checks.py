"""Where a file and its keys speak of a unit more than once: which counts, and what to warn of."""

import re
from collections.abc import Iterable

from edgesim.core.units import NUMBER, SHARE, Dimension
from edgesim.errors import warn
from edgesim.scenario.readers.columns import AMOUNT_IN_BRACKETS, Column, unit_in
from edgesim.scenario.readers.user_file import UserFile

_LONGEST_REMARK = 1000
"""Only so many characters of a title are searched, since it may be of any length."""
_PLAIN_COUNT = re.compile(r"#|n|no\.?|count|number|total", re.IGNORECASE)
_ODD_DEGREES = re.compile(r"rad\w*|[ws]|west|south|1?e-?\d", re.IGNORECASE)


def settled_unit(stated: str, name: str, column: Column, file: UserFile) -> str:
    """The unit that the file states, or else that of the `units` key; "" if neither has one."""
    given = (file.keys.units or {}).get(name, "")
    if column.is_count:
        is_lost = not _PLAIN_COUNT.fullmatch(stated)
    else:
        is_lost = bool(_ODD_DEGREES.fullmatch(stated))
    if stated and is_lost and column.dimension is NUMBER:
        warn(f"{file}: its {name} was read as it stands, without the {stated!r} of its header.")
    if not are_one_unit([stated, given], column.dimension or NUMBER):
        warn(f"{file}: gives its {name} in {stated}, so {file.key('units')}.{name} is not used.")
    return stated or given


def are_one_unit(units: Iterable[str], dimension: Dimension) -> bool:
    """Whether all are spellings of one unit. What is no unit of the dimension does not count."""
    return len({dimension.parse(f"1 {unit}") for unit in units if dimension.has_unit(unit)}) < 2


def stray_unit(header: str, cells: set[str], name: str, column: Column) -> str | None:
    """For a column such as `unit`, which may belong to any other: why it is in doubt, if it is."""
    others = sorted(cell for cell in cells if not (column.dimension or NUMBER).has_unit(cell))
    if 0 < len(others) < len(cells):
        return f"{header!r} holds units of {name}, but also {others[0][:40]!r}."
    return None


def warn_of_unit_in(text: str, name: str, column: Column, file: UserFile) -> None:
    """Warn if a remark in the file names another unit than a column's bare numbers were read in."""
    dimension = column.dimension or NUMBER
    # `US` may be the country, so it is never taken for a unit, but it is worth a warning.
    unit = unit_in(text, dimension) or unit_in(text.lower(), dimension)
    has_factor = any(map(dimension.has_unit, AMOUNT_IN_BRACKETS.findall(text[:_LONGEST_REMARK])))
    if has_factor or _is_another_unit(unit, dimension):
        warn(
            f"{file}: its {name} was read in {dimension.bare}, but it says {text[:80]!r}. Set "
            f"{file.key('units')}.{name}."
        )


def warn_of_mixed_units(units: set[str], name: str, column: Column, file: UserFile) -> None:
    """Warn if some of a column's amounts have a unit, and the others were read in another.

    `units` has "" for an amount that has none and is not 0. People often write the unit in the
    first row alone, and mean it for all.
    """
    dimension = column.dimension or NUMBER
    others = sorted(unit for unit in units if _is_another_unit(unit, dimension))
    if others and "" in units and dimension is not SHARE:
        warn(
            f"{file}: gives its {name} in {others[0]} in some places, and without a unit in "
            f"others. Those were read in {dimension.bare}. Set {file.key('units')}.{name}."
        )


def warn_of_idle_unit(name: str, file: UserFile) -> None:
    """Warn if `units` names a column that the file lacks. It was perhaps meant for another."""
    if name in (file.keys.units or {}):
        warn(f"{file}: no {name} was read from it, so {file.key('units')}.{name} is not used.")


def _is_another_unit(unit: str, dimension: Dimension) -> bool:
    """Whether it is one of the dimension's, but not that of a bare number."""
    return dimension.has_unit(unit) and dimension.parse(f"1 {unit}") != 1
