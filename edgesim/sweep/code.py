"""A plug-in's source: to tell when it has changed, and to take it to other machines."""

import ast
import hashlib
import json
import sys
import tempfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from edgesim.analytic.further_objectives import OBJECTIVES
from edgesim.dynamics.controllers import CONTROLLER_GROUP, CONTROLLERS
from edgesim.errors import InputError
from edgesim.placement import registry
from edgesim.placement.plugins import loading as plugins
from edgesim.scenario import routing_plugins

_BUILT_IN: dict[str, Collection[str]] = {
    registry.ALGORITHM_GROUP: registry.ALGORITHMS,
    registry.OBJECTIVE_GROUP: OBJECTIVES,
    CONTROLLER_GROUP: CONTROLLERS,
    routing_plugins.ROUTING_GROUP: routing_plugins.BUILT_IN,
}

_loaded: dict[str, tuple[plugins.Function, object]] = {}
"""By digest: a plug-in's function, and the temporary folder that must live as long as it does."""


@dataclass(frozen=True)
class Code:
    """This is a plug-in with its source, so that any worker can run exactly the same version."""

    group: str
    name: str
    """An entry point's name, or FILE.py:FUNCTION."""
    sources: dict[str, bytes]
    """By path from the plug-in's folder: its file, and what it imports from there."""

    @property
    def digest(self) -> str:
        """A hash that changes whenever the name or any of the sources does."""
        hashes = {path: hashlib.sha256(text).hexdigest() for path, text in self.sources.items()}
        return hashlib.sha256(json.dumps([self.name, hashes], sort_keys=True).encode()).hexdigest()

    def function(self) -> plugins.Function:
        """The function of exactly these sources, wherever this runs."""
        if self.digest not in _loaded:
            _loaded[self.digest] = self._load()
        return _loaded[self.digest][0]

    def _load(self) -> tuple[plugins.Function, object]:
        """Import the function, from a temporary copy if this machine's files differ."""
        path = plugins.file_of(self.name)
        copy = None
        if path is None:
            if code_of(self.group, self.name) != self:
                raise InputError(f"plug-in {self.name}: this worker has another version of it.")
            return registry.find_plugin(self.name, (), self.group)[1], None
        if not path.is_file() or _sources(path, path.parent) != self.sources:
            copy = tempfile.TemporaryDirectory(prefix="edgesim-plugin-")
            for name, text in self.sources.items():
                Path(copy.name, name).parent.mkdir(parents=True, exist_ok=True)
                Path(copy.name, name).write_bytes(text)
            path = Path(copy.name, path.name)
        # A long-lived worker may hold the modules of an earlier version.
        for name in self.sources.keys() - {path.name}:
            module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            sys.modules.pop(module, None)
        sys.path.insert(0, str(path.parent.resolve()))
        return plugins.load_function(self.name, path), copy


def code_of(group: str, name: str) -> Code | None:
    """Read the source of the plug-in of that name. None for what is built in."""
    if name in _BUILT_IN[group]:
        return None
    function = registry.find_plugin(name, _BUILT_IN[group], group)[1]
    if path := plugins.file_of(name):
        return Code(group, name, _sources(path, path.parent))
    point = registry.installed(group)[name]
    version = point.dist.version if point.dist else None
    sources = {"version": f"{point.value} {version}".encode()}
    for module in dict.fromkeys([point.module, getattr(function, "__module__", point.module)]):
        if file := getattr(sys.modules.get(module), "__file__", None):
            depth = module.count(".")
            if file.endswith("__init__.py"):
                depth += 1
            sources |= _sources(Path(file), Path(file).parents[depth], only=module.split(".")[0])
    return Code(group, name, sources)


def _sources(path: Path, root: Path, only: str | None = None) -> dict[str, bytes]:
    """A file and the modules under `root` that it imports, however indirectly.

    `only` keeps to one package, where `root` holds all that is installed.
    """
    sources: dict[str, bytes] = {}
    waiting = [path]
    while waiting:
        file = waiting.pop()
        name = file.relative_to(root).as_posix()
        if name in sources or not file.is_file():
            continue
        sources[name] = file.read_bytes()
        for parts in _imports(sources[name], file.relative_to(root).parts[:-1]):
            if parts and parts[0] != "edgesim" and only in (None, parts[0]):
                for depth in range(1, len(parts) + 1):
                    module = root.joinpath(*parts[:depth])
                    waiting += [module.with_name(f"{module.name}.py"), module / "__init__.py"]
    return sources


def _imports(source: bytes, package: tuple[str, ...]) -> Iterator[list[str]]:
    """The parts of each dotted name that a module of `package` imports."""
    with suppress(SyntaxError, ValueError):  # a compiled extension
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                start = list(package[: len(package) + 1 - node.level]) if node.level else []
                module = start + (node.module.split(".") if node.module else [])
                yield from ([*module, alias.name] for alias in node.names)
