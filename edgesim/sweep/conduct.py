"""Doing the runs that a study still lacks."""

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing

from edgesim.core.progress import Progress
from edgesim.errors import InputError, InputWarning
from edgesim.results.sweep_records import RunRecord, Sweep
from edgesim.sweep.executors import Executor
from edgesim.sweep.job import packed
from edgesim.sweep.store import Store
from edgesim.sweep.study import Study, SweepRun, describe, instance_digest
from edgesim.version import FORMAT


def conduct(
    study: Study,
    store: Store,
    executor: Executor,
    progress: Progress,
    say: Callable[[str], None],
    complain: Callable[[str], None],
) -> Sweep:
    """Do the runs that the store lacks, and return the records of all.

    A failed run is told to `complain` and is not stored, so the next sweep tries it again.
    """
    metrics = {run.key: store.get(run) for run in study.runs}
    missing = {run.key: run for run in study.runs if metrics[run.key] is None}
    errors: dict[str, str | None] = {}
    say(f"{len(study.runs):,} runs: {len(metrics) - len(missing):,} stored, {len(missing):,} to do")
    if missing:
        progress("runs", 0, len(missing))
        with closing(executor(_jobs(study, list(missing.values())))) as finished:
            for count, (key, result) in enumerate(finished, start=1):
                run = missing[key]
                metrics[key] = result.metrics
                errors[key] = result.error
                if result.metrics is None:
                    where = describe({**run.point, "seed": run.seed})
                    complain(f"Failed: {run.label} at {where}: {result.error}")
                else:
                    store.put(run, result.metrics)
                progress("runs", count, len(missing))
    records = [
        RunRecord(
            # Strict JSON has no infinity, so that is kept as the word.
            point=json.loads(json.dumps(run.point, default=str), parse_constant=lambda _: "inf"),
            algorithm=run.label,
            seed=run.seed,
            figures=metrics[run.key] or {},
            error=errors.get(run.key),
        )
        for run in study.runs
    ]
    return Sweep(format=FORMAT, name=study.name, axes=study.axes, runs=records)


def _jobs(study: Study, runs: list[SweepRun]) -> Iterator[tuple[str, bytes]]:
    """Each run's key and packed job.

    Instances are loaded again one at a time, since all of them might not fit in memory.
    """
    loaded = None
    for run in runs:
        if run.instance != loaded:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                scenario = study.instance(run.point, run.seed)
            loaded = instance_digest(scenario, study.simulate)
            if loaded != run.instance:
                raise InputError(f"{study.base}: it, or a file that it reads, changed on the way.")
        yield run.key, packed(scenario, run, study.simulate)
