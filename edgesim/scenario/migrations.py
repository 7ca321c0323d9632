"""Scenarios that earlier releases stored, brought up to date so that they keep their meaning."""

from typing import Any

from edgesim.placement.options import PlacementOptions


def migrate(document: dict[str, Any]) -> None:
    """Bring a stored scenario's tables up to date, in place."""
    placement = document.get("placement")
    if not (isinstance(placement, dict) and _is_stored_by_the_first_release(document)):
        return
    # That release wrote the default out. Once set, a time limit binds a genetic algorithm too.
    if placement.get("time_limit") == PlacementOptions().time_limit:
        del placement["time_limit"]


def _is_stored_by_the_first_release(document: dict[str, Any]) -> bool:
    """A stored scenario has every key of its release, and `cpu_sharing` came with the second."""
    simulation = document.get("simulation")
    if not isinstance(simulation, dict):
        return False
    written = {"jitter", "load", "tolerance", "trace_rows", "classes", "apps"}
    return written <= simulation.keys() and "cpu_sharing" not in simulation
