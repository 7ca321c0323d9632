"""Compiled code is never stale, wherever it can be cached."""

import subprocess
import sys
import time

import pytest
from numba.core.compiler_lock import global_compiler_lock

from edgesim.core.compiled import working_time
from tests.support.problems import THREE_NODE

HEADER = "from edgesim.core.compiled import formula, kernel\n"
# File permissions do not bind root, who runs the tests in CI.
READ_ONLY = """import tempfile
real = tempfile.TemporaryFile
def refusing(*arguments, dir=None, **keywords):
    if not str(dir).startswith({writable!r}):
        raise PermissionError(13, "read-only")
    return real(*arguments, dir=dir, **keywords)
tempfile.TemporaryFile = refusing
"""


def result(folder, prelude=""):
    command = [sys.executable, "-B", "-c", f"{prelude}\nimport outer; print(outer.g())"]
    return int(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outer", "inner"),
    [
        ("from inner import f\n@kernel\ndef g(): return f()", "@formula\ndef f(): return {}"),
        ("from inner import VALUE\n@kernel\ndef g(): return VALUE", "VALUE = {}"),
        ("import inner\n@kernel\ndef g(): return inner.VALUE", "VALUE = {}"),
    ],
)
def test_a_change_in_another_module_reaches_a_kernel(tmp_path, monkeypatch, outer, inner):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "outer.py").write_text(HEADER + outer)
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(HEADER + inner.format(value))
        assert result(tmp_path) == value
    assert list((tmp_path / "cache").rglob("*.nbi"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache the Linux way")
@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_starts_and_is_not_stale(tmp_path, monkeypatch, has_home):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    prelude = READ_ONLY.format(writable=str(tmp_path / ("home" if has_home else "nowhere")))
    (tmp_path / "outer.py").write_text(
        f"{HEADER}from inner import VALUE\n@kernel\ndef g(): return VALUE"
    )
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(f"VALUE = {value}")
        assert result(tmp_path, prelude) == value
    assert bool(list(tmp_path.rglob("*.nbi"))) == has_home


def test_the_working_clock_stands_still_while_numba_compiles():
    with global_compiler_lock:
        began = working_time()
        time.sleep(0.01)
        assert working_time() == began
    time.sleep(0.01)
    assert working_time() > began


TWO_SIGNATURES = f"{HEADER}@kernel\ndef f(x): return x + x\ndef g(): return f(3) + int(f(0.5))"


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "bytes_left"), [("*.nbi", 0), ("*.1.nbc", 300)])
def test_a_damaged_cache_is_made_anew(tmp_path, monkeypatch, pattern, bytes_left):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "outer.py").write_text(TWO_SIGNATURES)
    assert result(tmp_path) == 7
    (file,) = (tmp_path / "cache").rglob(pattern)
    file.write_bytes(file.read_bytes()[:bytes_left])
    assert result(tmp_path) == 7
    assert file.stat().st_size > bytes_left


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files the Unix way")
def test_a_cache_without_room_costs_only_time(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "outer.py").write_text(TWO_SIGNATURES)
    prelude = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    assert result(tmp_path, prelude) == 7
    assert not list((tmp_path / "cache").rglob("*.nb[ic]"))


WITHOUT_A_HOME = """import os, pwd
def unknown(uid): raise KeyError(uid)
pwd.getpwuid = unknown
for name in ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"): os.environ.pop(name, None)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="removes the home the Unix way")
def test_a_user_without_a_home_gets_a_whole_run(tmp_path):
    command = [
        sys.executable,
        "-c",
        f"{WITHOUT_A_HOME}from edgesim import cli; cli.exit_with_status()",
        "place",
    ]
    done = subprocess.run([*command, THREE_NODE, "--out", tmp_path], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "placement.png").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="removes the home the Unix way")
def test_and_needs_no_cache_at_all(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "outer.py").write_text(TWO_SIGNATURES)
    assert result(tmp_path, WITHOUT_A_HOME + READ_ONLY.format(writable="nowhere")) == 7


@pytest.mark.slow
def test_a_first_use_is_claimed_once_and_compiling_is_announced_once(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "outer.py").write_text(
        HEADER + "@formula\ndef f(): return 7\n@kernel\ndef g(): return f()"
    )
    script = """import outer
from edgesim.core.compiled import claim_first_use
from edgesim.report.console import progress_display
print(claim_first_use(outer), claim_first_use(outer))
with progress_display(quiet=False):
    print(outer.g())
"""
    command = [sys.executable, "-B", "-c", script]
    first, second = (
        subprocess.run(command, cwd=tmp_path, text=True, capture_output=True, check=True)
        for _ in "12"
    )
    assert first.stdout.split() == ["True", "False", "7"]
    assert first.stderr.count("Compiling") == 1
    assert second.stdout.split() == ["False", "False", "7"]
    assert "Compiling" not in second.stderr
