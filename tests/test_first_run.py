"""The first run compiles the kernels once, says so, and works on a read-only install."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
# A command that starts as the real ones do, with kernels that take no time to compile.
COMMAND = """
from obstream.cli import main
from obstream.cli.app import app
from obstream.cli.options import Config, settings_of
from obstream.jit import inner_kernel, kernel

@inner_kernel
def double(number):
    return 2 * number

@kernel
def answer(number):
    return double(number) + 2

@app.command()
def small(config: Config = None):
    settings_of(config, None)
    print(answer(20), len(answer.stats.cache_misses))

main()
"""


@pytest.fixture
def install(tmp_path: Path) -> Path:
    (tmp_path / "install").mkdir()
    (tmp_path / "install/command.py").write_text(COMMAND)
    return tmp_path / "install"


def block(folder: Path) -> None:
    """File modes do not stop root, but nobody can write in a folder that is a file."""
    folder.touch()


def start(install: Path) -> tuple[int, int]:
    """Return how often the kernel was compiled, and how often that was said."""
    home = install.with_name("home")
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    done = subprocess.run(
        [sys.executable, install / "command.py", "small"],
        env=kept | {"HOME": str(home), "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    result, compiled = map(int, done.stdout.split())
    assert result == 42
    return compiled, done.stderr.count("compiling kernels")


def test_only_the_first_run_compiles_and_says_so(install: Path) -> None:
    assert [start(install), start(install)] == [(1, 1), (0, 0)]
    assert list(install.glob("__pycache__/*.nbi"))


def test_a_read_only_install_keeps_its_kernels_in_the_users_cache(install: Path) -> None:
    block(install / "__pycache__")
    assert [start(install), start(install)] == [(1, 1), (0, 0)]
    assert list(install.with_name("home").rglob("*.nbi"))


def test_with_nowhere_to_keep_them_a_run_still_works(install: Path) -> None:
    block(install / "__pycache__")
    block(install.with_name("home"))
    assert start(install) == (1, 1)
