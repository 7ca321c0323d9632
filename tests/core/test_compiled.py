"""Compiled code is never stale."""

import subprocess
import sys


def test_a_changed_formula_reaches_the_kernels_of_other_modules(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    header = "from edgesim.core.compiled import formula, kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{header}from inner import f\n@kernel\ndef g(): return f()\n"
    )

    def result(value):
        (tmp_path / "inner.py").write_text(f"{header}@formula\ndef f(): return {value}\n")
        command = [sys.executable, "-B", "-c", "import outer; print(outer.g())"]
        return int(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)

    assert (result(1), result(22)) == (1, 22)
    assert list((tmp_path / "cache").rglob("*.nbi"))
