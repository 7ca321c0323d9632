"""Every name, argument and flag that a program can reach through the public interface.

Run in a release's checkout, it prints the lines that `tests/released_names.txt` must have for it.
"""

import argparse
import importlib
import inspect
import sys
from typing import get_args, get_type_hints

from edgesim.cli.arguments import make_parser

MODULES = ("edgesim", "edgesim.figures", "edgesim.env")


def public_names(each_class_once=False):
    """A class is known only by the attributes that lead to it, so it may be renamed or moved."""
    names = set(flags())
    seen = set()
    waiting = []
    for module in MODULES:
        contents = importlib.import_module(module)
        for name in contents.__all__:
            value = getattr(contents, name)
            names |= {f"{module}.{name}", *arguments(f"{module}.{name}", value)}
            if inspect.isclass(value):
                waiting.append((f"{module}.{name}", value, ()))
    while waiting:
        path, kind, outer = waiting.pop(0)
        if kind in outer or (each_class_once and kind in seen):
            continue
        seen.add(kind)
        for name, (member, hint) in sorted(attributes(kind).items()):
            names |= {f"{path}.{name}", *arguments(f"{path}.{name}", member)}
            waiting += [(f"{path}.{name}", inner, (*outer, kind)) for inner in classes_in(hint)]
    return names


def is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("edgesim")


def attributes(kind):
    """Each public attribute's value in the class, if it has one, and its type."""
    found = {}
    for base in filter(is_ours, reversed(kind.__mro__)):
        for name, member in vars(base).items():
            getter = getattr(member, "fget", None) or getattr(member, "func", None)
            hint = get_type_hints(getter).get("return") if inspect.isfunction(getter) else None
            found[name] = getattr(member, "__func__", member), hint
        for name, hint in inspect.get_annotations(base, eval_str=True).items():
            found[name] = None, hint
    return {
        name: entry
        for name, entry in found.items()
        if not name.startswith(("_", "model_config", "model_post_init"))
    }


def classes_in(hint):
    if inspect.isclass(hint) and is_ours(hint):
        yield hint
    for part in get_args(hint):
        yield from classes_in(part)


def arguments(path, value):
    """An argument that can be passed by position has to keep that position."""
    is_exception = inspect.isclass(value) and issubclass(value, BaseException)
    if is_exception or not (callable(value) and is_ours(value)):
        return
    for position, parameter in enumerate(inspect.signature(value).parameters.values()):
        yield f"{path}({parameter.name})"
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{path}({parameter.name}) at {position}"


def flags():
    for action in make_parser()._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, parser in action.choices.items():
                yield from (f"edgesim {command} {flag}" for flag in parser._option_string_actions)


if __name__ == "__main__":
    sys.stdout.writelines(f"{name}\n" for name in sorted(public_names(each_class_once=True)))
