"""Imports run one way, and compiled code is never stale."""

import ast
import subprocess
import sys

import pytest

from tests.problems import ROOT

BASE = {
    "arrays",
    "compiled",
    "errors",
    "limits",
    "options",
    "progress",
    "seeds",
    "units",
    "version",
}
MAY_IMPORT = {
    "model": set(),
    "analytic": {"model"},
    "scenario": {"model"},
    "simulation": {"model"},
    "placement": {"model", "analytic"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    imported = {
        node.module.removeprefix("edgesim.").split(".")[0]
        if node.module != "edgesim"
        else name.name
        for file in (ROOT / "edgesim" / package).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("edgesim")
        for name in node.names
    }
    assert imported
    assert imported <= BASE | MAY_IMPORT[package] | {package}


def test_a_changed_formula_reaches_the_kernels_of_other_modules(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    header = "from edgesim.compiled import formula, kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{header}from inner import f\n@kernel\ndef g(): return f()\n"
    )

    def result(value):
        (tmp_path / "inner.py").write_text(f"{header}@formula\ndef f(): return {value}\n")
        command = [sys.executable, "-B", "-c", "import outer; print(outer.g())"]
        return int(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)

    assert (result(1), result(22)) == (1, 22)
    assert list((tmp_path / "cache").rglob("*.nbi"))
