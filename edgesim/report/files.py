"""The files that a run leaves."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgesim.analytic.objectives import PAPER_OBJECTIVES
from edgesim.report.folder import output_folder
from edgesim.report.formats import figure_formats
from edgesim.report.tables import all_tables, write_csv
from edgesim.results.run import Results
from edgesim.scenario.plans import front_document, plan_document
from edgesim.scenario.scenario import Scenario, files_of


def save(
    results: Results, folder: str | os.PathLike[str], *, figures: Sequence[str] = ()
) -> list[str]:
    """Write a run's files, as the command line does.

    Args:
        results: What `run` or `place` returned.
        folder: Where they go. It is made if need be, and no file of yours in it is lost.
        figures: `"pdf"`, `"svg"` or both, for figures in those formats beside PNG.

    Returns:
        Notes on any files that were in the folder before.

    Raises:
        InputError: If the folder cannot be written to, or a format is unknown.
    """
    formats = figure_formats(figures)
    with output_folder(Path(folder)) as output:
        write_files(results, output.staging, formats)
        return output.commit()


def write_files(results: Results, folder: Path, formats: Sequence[str] = ()) -> None:
    """Write them into an empty folder."""
    problem = results.scenario.problem
    for name, text in files_of(_repeating_scenario(results)).items():
        (folder / name).write_text(text, encoding="utf-8")
    write_json(folder / "plan.json", plan_document(problem, results.plan))
    write_json(folder / "front.json", front_document(problem, results.front))
    write_json(folder / "results.json", results.findings.model_dump(exclude_unset=True))
    write_report(results, folder, formats)


def write_report(results: Results, folder: Path, formats: Sequence[str] = ()) -> None:
    """The files that are drawn from the others: tables, figures and the page."""
    # Matplotlib is slow to import, and the simulation's workers have no use for it.
    from edgesim.report.plots.layout import run_figures, save_figures
    from edgesim.report.run_page import write_run_page

    for name, rows in all_tables(results).items():
        write_csv(folder / f"{name}.csv", rows)
    write_run_page(results, folder, save_figures(run_figures(results), folder, formats))


def write_json(path: Path, document: dict[str, Any]) -> None:
    """Strict JSON, with a line for each entry of the first few levels."""
    path.write_text(_spread_out(document, "") + "\n", encoding="utf-8")


def _spread_out(value: Any, indent: str) -> str:
    members = (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    )
    if not any(isinstance(member, dict | list) for member in members):
        return json.dumps(value, ensure_ascii=False, allow_nan=False)
    inner = indent + " "
    if isinstance(value, list):
        lines = [json.dumps(member, ensure_ascii=False, allow_nan=False) for member in value]
    else:
        lines = [f"{_spread_out(key, '')}: {_spread_out(v, inner)}" for key, v in value.items()]
    opening, closing = "[]" if isinstance(value, list) else "{}"
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"


def _repeating_scenario(results: Results) -> Scenario:
    """A plan that the scenario could not make again is taken from the file beside it."""
    scenario, placed = results.scenario, results.findings.placement
    named = {*PAPER_OBJECTIVES, *scenario.placement.objectives}
    if placed.algorithm != scenario.placement.algorithm or placed.objectives.keys() - named:
        stored = {"plan": "front.json", "pick": placed.chosen}
        scenario = replace(scenario, placement=scenario.placement.model_copy(update=stored))
    return scenario
