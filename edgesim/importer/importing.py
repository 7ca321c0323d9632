"""The steps of an import, in turn."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from edgesim.core.garbage import without_collecting_garbage
from edgesim.core.progress import Progress, no_progress
from edgesim.core.units import PositiveRate, Probability
from edgesim.errors import InputError, InputWarning, warn
from edgesim.importer.account import Account
from edgesim.importer.cores import Cores, checked_cores, find_work
from edgesim.importer.entries import load_of, requests_in, users_requests
from edgesim.importer.operations import break_circles, name_operations
from edgesim.importer.peers import name_peers
from edgesim.importer.readers.files import read_spans
from edgesim.importer.remarks import describe, doubts_of_the_cores, doubts_of_the_fit
from edgesim.importer.scenario_tables import Draft, Table, draft_of, tables_of
from edgesim.scenario.loading import load

PathLike = str | os.PathLike[str]


class Imported(NamedTuple):
    """The tables of a scenario, and the account of how they came about."""

    tables: Table
    account: Account


def import_traces(
    traces: PathLike | Iterable[PathLike],
    *,
    cores: Cores | None = None,
    rate: str | float | None = None,
    sampled: str | float | None = None,
) -> dict[str, Any]:
    """Make a scenario of a running system's distributed traces.

    What is left out, and any doubt of the result, comes as an `InputWarning`.

    Args:
        traces: A file or a folder, or several.
        cores: By service, its number of cores or `"auto"`; or `"auto"` for all. Only such a
            service has `work` and a queue. All other time is `delay`.
        rate: The requests of all apps together, as in `"24/s"`. By default, the traced rate.
        sampled: The share of requests that were traced, if the traces do not state it.

    Returns:
        The scenario's tables, for `edgesim.load`.

    Raises:
        InputError: If a file is damaged or too large, no trace is whole, or a value is wrong.
    """
    paths = [traces] if isinstance(traces, str | os.PathLike) else traces
    tables, account = read_traces(map(Path, paths), cores, rate, sampled)
    if account.left_out:
        warn(f"left out of the import: {' '.join(account.left_out)}")
    for doubt in account.doubts:
        warn(doubt)
    return tables


def read_traces(
    paths: Iterable[Path],
    cores: Cores | None,
    rate: object,
    sampled: object,
    progress: Progress = no_progress,
) -> Imported:
    """As `import_traces`, with the whole account."""
    asked = checked_cores(cores)
    total_rate = _checked("rate", rate, PositiveRate, 'above 0, with its unit, such as "24/s"')
    share = _checked("sampled", sampled, Probability, 'a share above 0, such as "10%"')
    account = Account()
    with without_collecting_garbage():
        draft, found, originals = _measure(paths, asked, share, account, progress)
    traced_rate = sum(app.rate for app in draft.apps.values())
    factor = total_rate / traced_rate if total_rate else 1.0
    sizes = found | {copy: found[first] for copy, first in originals.items() if first in found}
    tables = tables_of(draft, sizes, factor)
    describe(draft, sizes, factor, account)
    account.doubts += doubts_of_the_fit(draft, has_cores=bool(found))
    account.doubts += doubts_of_the_cores(draft, found, originals, factor)
    _require_runnable(tables)
    return Imported(tables, account)


def _measure(
    paths: Iterable[Path],
    asked: dict[str, int | None],
    sampled: float | None,
    account: Account,
    progress: Progress,
) -> tuple[Draft, dict[str, int], dict[str, str]]:
    """Returns the cores by service too, and the original of each copy."""
    table = read_spans(paths, account, progress)
    progress("following the calls", 0, 1)
    requests = requests_in(table, account)
    del table
    visits = [visit for each in requests for top in each.tops for visit in top.with_all_below()]
    name_peers(visits, account)
    kept = users_requests(requests, account)
    traced_load = load_of(kept, requests, sampled, account)
    firsts = (call for request in kept for call in request.first_calls)
    services = {visit.service for first in firsts for visit in first.with_all_below()}
    cores = find_work(visits, asked, services, traced_load, account)
    name_operations(kept, set(cores), account)
    originals = break_circles(kept, account)
    return draft_of(kept, traced_load.rates), cores, originals


def _checked(name: str, value: object, kind: Any, allowed: str) -> float | None:
    if value is None:
        return None
    # On the command line a bare rate would be per ms, which nobody means.
    is_bare_text = name == "rate" and isinstance(value, str) and not value.strip()[-1:].isalpha()
    try:
        amount = float(TypeAdapter(kind).validate_python(value))
        if amount > 0 and not is_bare_text:
            return amount
    except ValidationError:
        pass
    raise InputError(f"{name} = {value!r:.40}: must be {allowed}.")


def _require_runnable(tables: Table) -> None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # a run will give them
            load(tables)
    except InputError as error:
        raise InputError(f"the traces give a graph that edgesim cannot run: {error}") from None
