"""The files that a sweep leaves, beside its store."""

from collections.abc import Sequence
from pathlib import Path

from edgesim.analytic.objectives import PAPER_OBJECTIVES
from edgesim.report.answer import sweep_answer
from edgesim.report.files import write_json
from edgesim.report.page import Cell, Table, write_page
from edgesim.report.tables import write_csv
from edgesim.results import words
from edgesim.results.sweep_records import Sweep, by_seed
from edgesim.sweep.study import describe

_HEADLINES = (*PAPER_OBJECTIVES, "on_time_simulated", "on_time_with_failures_simulated")


def write_sweep_files(sweep: Sweep, folder: Path, formats: Sequence[str] = ()) -> None:
    """Write them into an empty folder."""
    write_json(folder / "sweep.json", sweep.model_dump(mode="json"))
    write_sweep_report(sweep, folder, formats)


def write_sweep_report(sweep: Sweep, folder: Path, formats: Sequence[str] = ()) -> None:
    """The files that are drawn from `sweep.json`."""
    from edgesim.report.plots.layout import save_figures
    from edgesim.report.plots.sweeps import sweep_figures

    columns = dict.fromkeys(key for run in sweep.runs for key in run.figures)
    runs = [
        run.point
        | {"algorithm": run.algorithm, "seed": run.seed}
        | (columns | run.figures)
        | {"error": run.error}
        for run in sweep.runs
    ]
    tables = {"runs": runs, "summary": [*sweep.summary()], "differences": [*sweep.differences()]}
    for name, rows in tables.items():
        if rows:
            write_csv(folder / f"{name}.csv", rows)
    figures = save_figures(sweep_figures(sweep), folder, formats)
    metrics = [metric for metric in _HEADLINES if metric in sweep.metrics]
    keys = [key for axis in sweep.axes for key in axis]
    values = {key: [point[key] for point, _ in sweep.grouped([key])] for key in keys}
    settings = {"sweep": {"algorithms": sweep.algorithms} | values}
    pages = [_means(sweep, keys, [*metrics, "placement_seconds"]), _remarks(sweep)]
    subtitle = f"A sweep over {', '.join(keys) or 'seeds'}"
    write_page(
        folder, sweep.name, subtitle, sweep_answer(sweep, metrics), [], figures, pages, settings
    )


def _means(sweep: Sweep, keys: list[str], metrics: list[str]) -> Table:
    rows = []
    for place, (point, runs) in enumerate(sweep.grouped()):
        for name in sweep.algorithms:
            values = {metric: by_seed(runs, name, metric) for metric in metrics}
            seeds = len(values[metrics[0]])
            rows.append(
                [
                    Cell(name),
                    *(Cell(str(point[key]), place) for key in keys),
                    Cell(str(seeds), seeds),
                ]
                + [
                    Cell(words.mean_over_seeds(metric, own), sum(own.values()) / (len(own) or 1))
                    for metric, own in values.items()
                ]
            )
    note = "Means over the seeds, ± the 95% interval. differences.csv has the paired gaps."
    return Table(
        "Means", note, ["Algorithm", *keys, "Seeds", *map(words.axis_label, metrics)], rows
    )


def _remarks(sweep: Sweep) -> Table:
    rows = [
        [Cell(run.algorithm), Cell(describe({**run.point, "seed": run.seed})), Cell(str(remark))]
        for run in sweep.runs
        if (remark := f"Failed: {run.error}" if run.error else run.figures.get("note"))
    ]
    return Table(
        "Remarks", "Runs that failed, or came with a warning.", ["Algorithm", "Run", "Remark"], rows
    )
