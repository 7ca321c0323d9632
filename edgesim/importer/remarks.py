"""What the user should know of the scenario that an import has made."""

from collections.abc import Iterator
from statistics import fmean

from edgesim.errors import listing, plural
from edgesim.importer.account import Account
from edgesim.importer.names import look_alikes
from edgesim.importer.scenario_tables import Draft, per_second

_FEW_REQUESTS = 50
"""Fewer leave the mean of a typical app uncertain by more than a tenth."""
_NOTABLE = 0.1
"""Of the mean response time."""


def describe(draft: Draft, cores: dict[str, int], load_factor: float, account: Account) -> None:
    """Add what the scenario holds, and what it takes for granted."""
    requests = sum(len(app.response) for app in draft.apps.values())
    mean = sum(sum(app.response) for app in draft.apps.values()) / requests
    rate = sum(app.rate for app in draft.apps.values())
    account.read.append(
        f"{plural(requests, 'request')} of {plural(len(draft.apps), 'app')} to "
        f"{plural(len(draft.services), 'service')}, at {per_second(rate)}, with the mean "
        f"{float(f'{mean:.4g}'):,g} ms."
    )
    if load_factor != 1:
        account.assumed.append(f"The scenario has {load_factor:.3g} times the traced load.")
    if without := [service for service in draft.services if service not in cores]:
        account.assumed.append(
            f"No queue at {listing(without)}: their times stay as traced at any load. Name each "
            "that may fill up with --cores."
        )
    account.assumed.append("Requests come as a Poisson process, and the visits are independent.")
    for group in look_alikes(draft.services):
        account.doubts.append(f"{listing(map(repr, group))} look alike, and are services apart.")
    if requests < _FEW_REQUESTS:
        account.doubts.append(f"{plural(requests, 'request')} cannot tell how times vary.")


def doubts_of_the_fit(draft: Draft, has_cores: bool) -> Iterator[str]:
    """Where steps and delays cannot give the traced times, or only at the traced load."""
    uneven = []
    too_long = []
    for service, operations in draft.services.items():
        for each in operations.values():
            notable = _NOTABLE * fmean(each.response)
            if each.in_calls - each.in_stages > notable * len(each.response):
                uneven.append(service)
            if each.delays.mean() < -notable:
                too_long.append(service)
    if uneven and has_cores:
        yield (
            f"The calls of {listing(dict.fromkeys(uneven))} overlap in a way that steps cannot "
            "express. A delay makes up for it, so a higher load will seem quicker than it is."
        )
    if too_long:
        yield f"The visits of {listing(dict.fromkeys(too_long))} will take longer than was traced."


def doubts_of_the_cores(
    draft: Draft, cores: dict[str, int], originals: dict[str, str], load_factor: float
) -> Iterator[str]:
    """Where a service is overloaded, or a copy adds to its cores."""
    at_work = dict.fromkeys(cores, 0.0)
    for service, operations in draft.services.items():
        if (original := originals.get(service, service)) in cores:
            at_work[original] += sum(each.rate * each.mean_work for each in operations.values())
    for service, needed in at_work.items():
        if load_factor * needed >= cores[service]:
            yield (
                f"{service} needs {load_factor * needed:.3g} cores at this load and has "
                f"{cores[service]}, so it cannot keep up. Lower the rate, or raise its `cores`."
            )
    if copied := sorted(cores.keys() & originals.values()):
        yield f"Each copy of {listing(copied)} has all its cores, so there is too little waiting."
