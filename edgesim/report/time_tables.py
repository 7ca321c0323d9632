"""A run over time as flat tables."""

from typing import Any

from edgesim.results.records import Dynamics, Span

Row = dict[str, Any]
SPAN_METRICS = ("response_time", "on_time")


def tables_over_time(dynamics: Dynamics, class_of: dict[str, str]) -> dict[str, list[Row]]:
    """By the stem of each file. Apps and classes have the columns of a run under one plan."""
    return {
        "slots": _slot_rows(dynamics),
        "apps": [{"app": n, "class": class_of[n]} | row for n, row in _groups(dynamics, "apps")],
        "classes": [{"class": name} | row for name, row in _groups(dynamics, "classes")],
    }


def _slot_rows(dynamics: Dynamics) -> list[Row]:
    rows = []
    for k, slot in enumerate(dynamics.slots):
        row = {"slot": k} | {
            f"predicted_{key}" if key in SPAN_METRICS else key: v for key, v in slot
        }
        for key, engines in dynamics.phases.items():
            for engine, phase in engines.items():
                row |= _measured(f"{key}_{engine}", phase.slots[k])
        rows.append(row)
    return rows


def _measured(prefix: str, span: Span) -> Row:
    return {f"{prefix}_requests": span.requests} | {
        f"{prefix}_{metric}_{key}": getattr(getattr(span, metric), key)
        for metric in SPAN_METRICS
        for key in ("simulated", "low", "high", "verdict")
    }


def _groups(dynamics: Dynamics, by: str) -> list[tuple[str, Row]]:
    return [
        (name, {"phase": key, "engine": engine, "figure": metric} | dict(getattr(span, metric)))
        for key, engines in dynamics.phases.items()
        for engine, phase in engines.items()
        for name, span in getattr(phase, by).items()
        for metric in SPAN_METRICS
    ]


def wrong_slots(dynamics: Dynamics) -> dict[str, list[int]]:
    """The slots whose prediction disagrees when nothing fails, by what is special about them."""
    causes: dict[str, list[int]] = {
        "overload": [],
        "after overload": [],
        "handover": [],
        "other": [],
    }
    cause = None
    for k, (slot, seen) in enumerate(
        zip(dynamics.slots, dynamics.longest["fault_free"].slots, strict=True)
    ):
        if slot.is_overloaded:
            cause = "overload"
        elif cause in ("overload", "after overload"):
            cause = "after overload"
        else:
            cause = "handover" if slot.has_handover else "other"
        if any(getattr(seen, metric).verdict == "disagrees" for metric in SPAN_METRICS):
            causes[cause].append(k)
        elif not slot.is_overloaded:  # so the backlog is gone
            cause = None
    return {name: slots for name, slots in causes.items() if slots}
