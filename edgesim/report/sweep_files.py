"""The files that a sweep leaves, beside its store."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from edgesim.errors import InputError
from edgesim.report.drawing import commit_then_draw
from edgesim.report.files import write_json
from edgesim.report.folder import OutputFolder, output_folder
from edgesim.report.page import Cell, Table, write_page
from edgesim.report.sweep_answer import sweep_answer
from edgesim.report.tables import write_csv
from edgesim.results import words
from edgesim.results.stored import load_sweep
from edgesim.results.sweep_records import Sweep, by_seed
from edgesim.sweep.study import describe

_SIMULATED = ("on_time_simulated", "on_time_with_failures_simulated")


@contextmanager
def sweep_folder(path: Path) -> Iterator[OutputFolder]:
    """The folder for a sweep's results. It is refused if it has a `sweep.json` of the user's."""
    with output_folder(path) as output:
        # A store that was copied without its hidden manifest must still resume.
        with suppress(InputError):
            load_sweep(path)
            output.recognise("sweep.json")
        output.require_room(["sweep.json"])
        yield output


def write_sweep_files(sweep: Sweep, output: OutputFolder, formats: Sequence[str] = ()) -> list[str]:
    """Returns notes. The numbers are safe in the folder before any figure is drawn."""
    write_json(output.staging / "sweep.json", sweep.model_dump(mode="json"))
    return write_sweep_report(sweep, output, formats)


def write_sweep_report(
    sweep: Sweep, output: OutputFolder, formats: Sequence[str] = ()
) -> list[str]:
    """The files that are made from `sweep.json`."""
    folder = output.staging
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
    metrics = [m for m in dict.fromkeys([*sweep.headlines, *_SIMULATED]) if m in sweep.metrics]
    keys = [key for axis in sweep.axes for key in axis]
    values = {key: [point[key] for point, _ in sweep.grouped([key])] for key in keys}
    settings = {"sweep": {"algorithms": sweep.algorithms} | values}
    pages = [_means(sweep, keys, [*metrics, "placement_seconds"]), _remarks(sweep)]
    subtitle = f"A sweep over {', '.join(keys) or 'seeds'}"
    answer = sweep_answer(sweep, metrics)

    def page(figures: list[str], notes: list[str], is_final: bool) -> None:
        write_page(folder, sweep.name, subtitle, answer, notes, figures, pages, settings)

    return commit_then_draw(output, lambda plots: plots.sweep_figures(sweep), page, formats)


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
