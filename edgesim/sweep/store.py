"""Finished runs on disk: a file each, named by its key, written whole or not at all."""

import json
import os
from pathlib import Path

from edgesim.core.writing import open_to_write, scratch_folder
from edgesim.errors import check_format
from edgesim.sweep.columns import MetricsByName
from edgesim.sweep.study import SweepRun
from edgesim.version import FORMAT


class Store:
    """A store is a folder with the metrics of each finished run, from which a sweep resumes."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def get(self, run: SweepRun) -> MetricsByName | None:
        """A run's metrics, or None if it is missing or its file is damaged."""
        path = self._path(run)
        try:
            record = json.loads(path.read_bytes())
            version = record["format"]
            metrics = record["figures"]
        except (OSError, ValueError, KeyError, TypeError):
            return None
        check_format(version, path)
        return metrics if isinstance(metrics, dict) else None

    def put(self, run: SweepRun, metrics: MetricsByName) -> None:
        """Write a run's metrics. Raises OSError if the disk is full."""
        about = {"point": run.point, "algorithm": run.label, "seed": run.seed}
        text = json.dumps({"format": FORMAT, **about, "figures": metrics}, default=str)
        self._folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(self._folder.parent) as scratch:
            unfinished = scratch / self._path(run).name
            with open_to_write(unfinished) as stream:
                stream.write(text)
                stream.flush()
                os.fsync(stream.fileno())
            unfinished.replace(self._path(run))

    def _path(self, run: SweepRun) -> Path:
        return self._folder / f"{run.key}.json"
