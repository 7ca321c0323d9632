"""The files that a sweep leaves, beside its store."""

from pathlib import Path

from edgesim.report.files import write_json
from edgesim.report.tables import write_csv
from edgesim.sweep.outcome import Sweep


def write_sweep_files(sweep: Sweep, folder: Path) -> None:
    """Write them into an empty folder."""
    from edgesim.report.sheets import save_figures
    from edgesim.report.sweep_plots import sweep_sheets

    write_json(folder / "sweep.json", sweep.model_dump(mode="json"))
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
    save_figures(sweep_sheets(sweep), folder)
