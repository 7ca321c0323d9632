"""Write `api.md` from the docstrings. It is plain Markdown, so that it reads well anywhere."""

from pathlib import Path

import griffe

PAGE = Path(__file__).with_name("api.md")
HEAD = """# Python reference

<!-- Written by write_api.py from the docstrings. Edit those. -->

These names are the public interface, and keep working in later releases. [Commands, files and
Python](usage.md#python) shows them at work. Times are in ms, rates per ms and CPU in MI/ms.
"""
SECTIONS = {
    "Running": "load run place predict simulate validate save load_results load_sweep",
    "Importing": "import_traces",
    "Asking further": "growth upgrade diff",
    "What they return": "Scenario Results",
    "Writing an algorithm": "Problem Plan score Decoder breaches network_delays",
    "Writing a controller": "Situation",
    "Errors": "InputError InfeasiblePlanError InputWarning",
}
ATTRIBUTES = "**Attributes:**"
PARTS = {
    "Problem": {"problem.nodes": "model.Nodes", "problem.apps": "model.Apps"},
    "growth": {"The answer of growth": "results.answers.Growth"},
    "upgrade": {"The answer of upgrade": "results.answers.Upgrade"},
    "diff": {"The answer of diff": "results.answers.Diff"},
}
WHAT_A_ROUTING_SEES = {
    "A routed request": "simulation.network.routing.RoutedRequest",
    "A live replica": "simulation.network.routing.LiveReplica",
}


def on_one_line(text):
    return " ".join(text.split())


def signature(function):
    words = []
    for parameter in function.parameters:
        if parameter.kind is griffe.ParameterKind.keyword_only and "*" not in words:
            words.append("*")
        if parameter.name not in ("self", "cls"):
            words.append(parameter.name + (f"={parameter.default}" if parameter.default else ""))
    return f"({', '.join(words)})"


def listed(rows):
    """A list with an item for each text. Names that have the same text share their item."""
    names_by_text = {}
    for name, text in rows:
        names_by_text.setdefault(on_one_line(text), []).append(f"`{name}`")
    return "\n".join(f"- {', '.join(names)}: {text}" for text, names in names_by_text.items())


def docstring(member):
    for section in member.docstring.parse("google", returns_named_value=False, warnings=False):
        kind = section.kind.value
        if kind == "text":
            yield section.value
        elif kind == "returns":
            yield f"**Returns:** {on_one_line(section.value[0].description)}"
        elif kind == "raises":
            for error in section.value:
                yield f"**Raises** `{error.annotation}`: {on_one_line(error.description)}"
        else:
            if kind == "attributes":
                yield ATTRIBUTES
            yield listed((part.name, part.description) for part in section.value)


def entry(title, member, level="###"):
    yield f"{level} {title}"
    constructor = member.members.get("__init__") if member.is_class else None
    if member.is_function:
        yield f"`{title}{signature(member)}`"
    elif constructor and "Args:" in member.docstring.value:
        yield f"`{title}{signature(constructor)}`"
    yield from docstring(member)
    if member.is_class:
        public = {n: m for n, m in member.members.items() if m.docstring and n[0] != "_"}
        attributes = [(n, m.docstring.value) for n, m in public.items() if m.is_attribute]
        if attributes:
            if "Attributes:" not in member.docstring.value:
                yield ATTRIBUTES
            yield listed(attributes)
        for name, method in public.items():
            if method.is_function:
                yield from entry(f"{title}.{name}", method, level + "#")


def page():
    package = griffe.load("edgesim", search_paths=[PAGE.parents[1]])
    blocks = [HEAD.strip()]
    for section, names in SECTIONS.items():
        blocks.append(f"## {section}")
        for name in names.split():
            blocks += entry(f"edgesim.{name}", package[name])
            for title, path in PARTS.get(name, {}).items():
                blocks += entry(title, package[path], "####")
    blocks.append("## Writing a routing")
    for title, path in WHAT_A_ROUTING_SEES.items():
        blocks += entry(title, package[path])
    blocks.append("## Training a controller")
    for name in package["env"].exports:
        blocks += entry(f"env.{name}", package["env"][name])
    figures = package["figures"]
    blocks += ["## Figures", figures.docstring.value]
    for name in figures.exports:
        blocks += entry(f"figures.{name}", figures[name])
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
