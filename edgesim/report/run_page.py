"""Putting the page of one run together."""

from pathlib import Path
from typing import Any

from edgesim.core.file_keys import ONLY_FOR_THE_ORIGINAL
from edgesim.core.units import SPEED
from edgesim.model.shown_units import PER_SECOND
from edgesim.report.drawing import PageWriter, could_not_draw
from edgesim.report.explorer.data import explorer_data
from edgesim.report.explorer.packing import packed
from edgesim.report.opening.lines import opening
from edgesim.report.page import Page, write_page
from edgesim.report.page_tables.one_plan import tables_of_a_plan
from edgesim.report.page_tables.over_time import tables_over_time
from edgesim.report.paragraphs import paragraphs
from edgesim.results import words
from edgesim.results.run import Results
from edgesim.scenario.overrides import dotted
from edgesim.scenario.scenario import over_time_of, simulation_table, sizes, system_of


def page_writer(results: Results, folder: Path) -> PageWriter:
    """For the page in `folder`, where its PNG files are too."""
    scenario = results.scenario
    subtitle = words.counted(sizes(scenario))
    lines = opening(results)
    more = paragraphs(results)
    dynamics = results.findings.dynamics
    tables = tables_over_time(results, dynamics) if dynamics else tables_of_a_plan(results)
    settings = _settings(results)

    def write(figures: list[str], failures: list[str], is_final: bool) -> None:
        explorer = None
        if is_final:  # the first page must not hold up the numbers
            try:
                explorer = packed(explorer_data(results))
            except Exception as error:
                failures.append(could_not_draw("the map to explore", error))
        cautions = results.findings.cautions + failures
        page = Page(scenario.name, subtitle, lines, more, tables, settings)
        write_page(folder, page, cautions, figures, explorer)

    return write


def _settings(results: Results) -> dict[str, dict[str, Any]]:
    """The scenario's keys, by table, with what the run put in their place."""
    scenario = results.scenario
    findings = results.findings
    settings: dict[str, dict[str, Any]] = {
        "model": {"seed": scenario.seed} | dotted(system_of(scenario).model.as_table()),
        "placement": dotted(scenario.placement.as_table()),
    }
    settings["placement"]["algorithm"] = findings.placement.algorithm
    if speed := system_of(scenario).model.core_speed:
        settings["model"]["core_speed"] = f"{speed / float(SPEED.units['MIPS']):g} MIPS"
        settings["model"]["load_step"] = f"{scenario.problem.load_step * PER_SECOND.factor:g}/s"
    if scenario.dynamics and findings.dynamics:
        table = scenario.dynamics.as_table()
        for key, recording in over_time_of(scenario).files.items():
            # As the folder's own copy is read, so that a stored run gives the same page.
            left_out = ("path", *ONLY_FOR_THE_ORIGINAL)
            table[key] = {k: v for k, v in sorted(recording.copy.keys.items()) if k not in left_out}
        settings["dynamics"] = dotted(table) | {"controller": findings.dynamics.controller}
    if findings.timing.steady:
        settings["simulation"] = dotted(simulation_table(scenario))
        settings["failures"] = dotted(scenario.failures.as_table())
    if findings.routing:
        settings["simulation"]["routing"] = findings.routing
    return settings
