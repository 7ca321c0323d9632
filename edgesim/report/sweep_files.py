"""The files that a sweep leaves: `sweep.json`, and the tables, figures and page made from it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from edgesim.errors import InputError
from edgesim.report.drawing import commit_then_draw
from edgesim.report.files import write_json
from edgesim.report.folder import OutputFolder, output_folder
from edgesim.report.page import Cell, Page, Table, write_page
from edgesim.report.sweep_answer import shown_metrics, sweep_answer
from edgesim.report.tables import write_csv
from edgesim.results import words
from edgesim.results.stored import load_sweep
from edgesim.results.sweep_records import Sweep, by_seed
from edgesim.sweep.study import describe


@contextmanager
def sweep_folder(path: Path) -> Iterator[OutputFolder]:
    """Open the folder for a sweep's results. It is refused if its `sweep.json` is the user's."""
    with output_folder(path) as output:
        # A store that was copied without its hidden manifest must still resume.
        with suppress(InputError):
            load_sweep(path)
            output.recognise("sweep.json")
        output.require_room(["sweep.json"])
        yield output


def write_sweep_files(sweep: Sweep, output: OutputFolder, formats: Sequence[str] = ()) -> list[str]:
    """Write all of a sweep's files, the numbers before any figure. Returns notes for the user."""
    write_json(output.staging / "sweep.json", sweep.model_dump(mode="json"))
    return write_sweep_report(sweep, output, formats)


def write_sweep_report(
    sweep: Sweep, output: OutputFolder, formats: Sequence[str] = ()
) -> list[str]:
    """Write the files that are made from `sweep.json`. Returns notes for the user."""
    folder = output.staging
    _write_csv_files(sweep, folder)

    metrics = shown_metrics(sweep)
    keys = [key for axis in sweep.axes for key in axis]
    axis_values = {key: [point[key] for point, _ in sweep.grouped([key])] for key in keys}
    settings = {"sweep": {"algorithms": sweep.algorithms} | axis_values}
    tables = [_means_table(sweep, keys, [*metrics, "placement_seconds"]), _remarks_table(sweep)]
    subtitle = f"A sweep over {', '.join(keys) or 'seeds'}"
    page = Page(sweep.name, subtitle, [], sweep_answer(sweep), tables, settings)

    def write(figures: list[str], notes: list[str], is_final: bool) -> None:
        write_page(folder, page, notes, figures)

    return commit_then_draw(output, lambda plots: plots.sweep_figures(sweep), write, formats)


def _write_csv_files(sweep: Sweep, folder: Path) -> None:
    """Write `runs.csv`, `summary.csv` and `differences.csv`, but none that would be empty."""
    # Every row gets a column for every metric, though a run that failed has measured none.
    blanks = dict.fromkeys(metric for run in sweep.runs for metric in run.figures)
    runs = [
        run.point
        | {"algorithm": run.algorithm, "seed": run.seed}
        | (blanks | run.figures)
        | {"error": run.error}
        for run in sweep.runs
    ]
    tables = {"runs": runs, "summary": [*sweep.summary()], "differences": [*sweep.differences()]}
    for name, rows in tables.items():
        if rows:
            write_csv(folder / f"{name}.csv", rows)


def _means_table(sweep: Sweep, keys: list[str], metrics: list[str]) -> Table:
    """Return the means over the seeds, with a row for each point and algorithm."""
    rows = []
    for place, (point, runs) in enumerate(sweep.grouped()):
        for algorithm in sweep.algorithms:
            seeds = len(by_seed(runs, algorithm, metrics[0]))
            row = [Cell(algorithm)]
            row += [Cell(str(point[key]), order=place) for key in keys]
            row.append(Cell(str(seeds), order=seeds))
            for metric in metrics:
                seed_values = by_seed(runs, algorithm, metric)
                mean = sum(seed_values.values()) / len(seed_values) if seed_values else 0.0
                row.append(Cell(words.mean_over_seeds(metric, seed_values), order=mean))
            rows.append(row)
    note = "Means over the seeds, ± the 95% interval. differences.csv has the paired gaps."
    header = ["Algorithm", *keys, "Seeds", *map(words.axis_label, metrics)]
    return Table("Means", note, header, rows)


def _remarks_table(sweep: Sweep) -> Table:
    """Return a row for each run that failed, or came with a warning."""
    rows = []
    for run in sweep.runs:
        remark = f"Failed: {run.error}" if run.error else run.figures.get("note")
        if remark:
            which_run = describe({**run.point, "seed": run.seed})
            rows.append([Cell(run.algorithm), Cell(which_run), Cell(str(remark))])
    note = "Runs that failed, or came with a warning."
    return Table("Remarks", note, ["Algorithm", "Run", "Remark"], rows)
