"""The files that a run leaves."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgesim.analytic.objectives import PAPER_OBJECTIVES
from edgesim.core.writing import write_text
from edgesim.placement.options import storable_options
from edgesim.report.drawing import commit_then_draw
from edgesim.report.folder import OutputFolder, output_folder
from edgesim.report.formats import figure_formats
from edgesim.report.run_page import page_writer
from edgesim.report.tables import all_tables, table_names, write_csv
from edgesim.results.run import Results
from edgesim.scenario.plans import front_document, plan_document, schedule_document
from edgesim.scenario.scenario import Scenario, files_of, inputs_of


def save(
    results: Results, folder: str | os.PathLike[str], *, figures: Sequence[str] = ()
) -> list[str]:
    """Write a run's files, as the command line does.

    Args:
        results: What `run` or `place` returned.
        folder: Where they go. It is made if need be, and no file of yours in it is touched.
        figures: `"pdf"`, `"svg"` or both, for figures in those formats beside PNG.

    Returns:
        Notes on any files that were in the folder before, and on any figure that failed.

    Raises:
        InputError: If the folder cannot be written to, a file of yours is in the way, or a format
            is unknown.
        OSError: If a file cannot be replaced. The message says where the run was written instead.
    """
    formats = figure_formats(figures)
    is_simulated = bool(results.findings.timing.steady)
    with run_folder(Path(folder), results.scenario, is_simulated) as output:
        return write_run(results, output, formats) + output.leftovers()


@contextmanager
def run_folder(
    path: Path, scenario: Scenario, is_simulated: bool, other_inputs: Iterable[Path] = ()
) -> Iterator[OutputFolder]:
    """The folder for a scenario's results. It is refused if they would clash with its files."""
    plans = ["schedule.json"] if scenario.dynamics else ["plan.json", "front.json"]
    tables = [f"{name}.csv" for name in table_names(scenario, is_simulated)]
    with output_folder(path, [*inputs_of(scenario), *other_inputs]) as output:
        output.require_room(["scenario.toml", "results.json", *plans, *tables])
        yield output


def write_run(results: Results, output: OutputFolder, formats: Sequence[str] = ()) -> list[str]:
    """All of a run's files. The numbers are safe in the folder before any figure is drawn."""
    write_numbers(results, output)
    return write_report(results, output, formats)


def write_numbers(results: Results, output: OutputFolder) -> None:
    """The files that `load_results` reads."""
    problem = results.scenario.problem
    folder = output.staging
    for name, text in files_of(_repeating_scenario(results), output.name_for_text).items():
        write_text(folder / name, text)
    if results.schedule:
        write_json(folder / "schedule.json", schedule_document(problem, results.schedule))
    else:
        write_json(folder / "plan.json", plan_document(problem, results.plan))
        write_json(folder / "front.json", front_document(problem, results.front))
    write_json(folder / "results.json", results.findings.model_dump(exclude_unset=True))


def write_report(results: Results, output: OutputFolder, formats: Sequence[str] = ()) -> list[str]:
    """The files that are made from those: tables, then figures and the page."""
    try:
        for name, rows in all_tables(results).items():
            write_csv(output.staging / f"{name}.csv", rows)
        page = page_writer(results, output.staging)
        return commit_then_draw(output, lambda plots: plots.run_figures(results), page, formats)
    except Exception as error:
        if not isinstance(error, OSError):  # a fault of ours must not cost the numbers
            output.commit()
        raise


def write_json(path: Path, document: dict[str, Any]) -> None:
    """Strict JSON, with a line for each entry of the first few levels."""
    write_text(path, _spread_out(document, "") + "\n")


def _spread_out(value: Any, indent: str) -> str:
    members: Iterable[Any] = value if isinstance(value, list) else ()
    if isinstance(value, dict):
        members = value.values()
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
    scenario = results.scenario
    placed = results.findings.placement
    if results.schedule:  # only the run knew what was chosen for it, so it has seen to that
        return scenario
    named = {*PAPER_OBJECTIVES, *scenario.placement.objectives}
    is_partial = storable_options(scenario.placement.options)[1]
    if (
        placed.algorithm != scenario.placement.algorithm
        or placed.objectives.keys() - named
        or is_partial
    ):
        stored = {"plan": "front.json", "pick": placed.chosen}
        scenario = replace(scenario, placement=scenario.placement.model_copy(update=stored))
    return scenario
