"""An imported scenario as commented TOML. No library writes comments, or lists this compactly."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any

import tomli_w

from edgesim.importer.account import Account
from edgesim.importer.scenario_tables import DEADLINE_OVER_P99, Table

_WIDTH = 100
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_REMARKS = {
    "model": "Work is the time on a core like those that were traced, whatever their real speed.",
    "network": (
        "One node with room for all. To plan, put your network in its place: each app's rate is "
        "then spread over its users."
    ),
    "apps": (
        f"An app for each kind of request. Its deadline is a guess: {DEADLINE_OVER_P99} times the "
        "traced p99. `traced` is what the traces show, in ms, and a run sets it beside its own."
    ),
    "services": (
        "A visit does its `work`, which queues for the service's cores, then its `delay`, which "
        "does not, and then its `calls`. Quantiles go at even steps; a delay's are in ms."
    ),
}


def text_of(tables: Table, account: Account) -> str:
    """The scenario's file, under the account of its import."""
    lines = ["# Imported from distributed traces."]
    for heading, sentences in account.sections.items():
        lines += ["#", f"# {heading}:"]
        for sentence in sentences:
            lines += _comment(sentence, "# - ", "#   ")
    lines.append("")
    for key, value in tables.items():
        if not isinstance(value, dict | list):
            lines += _assignment(key, value)
            continue
        blocks = list(_blocks(key, value))
        lines += ["", *_comment(_REMARKS.get(key, ""), "# ", "# "), *blocks[0]]
        for block in blocks[1:]:
            lines += ["", *block]
    return "\n".join(lines) + "\n"


def _comment(sentence: str, first: str, further: str) -> list[str]:
    visible = "".join(letter if letter.isprintable() else "?" for letter in sentence)
    return textwrap.wrap(
        visible, _WIDTH, initial_indent=first, subsequent_indent=further, break_on_hyphens=False
    )


def _blocks(key: str, value: Any) -> Iterator[list[str]]:
    """Each table with its header."""
    if key == "apps":
        for app in value:
            yield _block("[[apps]]", app)
    elif key == "services":
        for name, service in value.items():
            path = f"services.{_key(name)}"
            own = {key: each for key, each in service.items() if key != "operations"}
            if own or "operations" not in service:
                yield _block(f"[{path}]", own)
            for operation, table in service.get("operations", {}).items():
                yield _block(f"[{path}.operations.{_key(operation)}]", table)
    else:
        yield _block(f"[{key}]", value)


def _block(header: str, table: Table) -> list[str]:
    return [header, *(line for key, value in table.items() for line in _assignment(key, value))]


def _assignment(key: str, value: Any) -> list[str]:
    line = f"{key} = {_inline(value)}"
    if len(line) <= _WIDTH or not isinstance(value, dict | list):
        return [line]
    if isinstance(value, dict):
        if key.endswith("percentiles"):
            return [line]
        return [line for part, each in value.items() for line in _assignment(f"{key}.{part}", each)]
    if not key.endswith("quantiles"):
        return [f"{key} = [", *(f"  {_inline(each)}," for each in value), "]"]
    rows = [" "]
    for text in map(_inline, value):
        if len(rows[-1]) + len(text) + 2 > _WIDTH:
            rows.append(" ")
        rows[-1] += f" {text},"
    return [f"{key} = [", *rows, "]"]


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {_inline(each)}' for key, each in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").rstrip("\n")


def _key(name: str) -> str:
    return name if _BARE_KEY.fullmatch(name) else _inline(name)
