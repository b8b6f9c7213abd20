"""obstream works as installed, away from the checkout, and declares all that it imports."""

import ast
import json
import os
import re
import shutil
import site
import subprocess
import sys
import tomllib
import venv
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
# Neither a PYTHONPATH nor the variables of a git hook may lead back to the checkout.
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "GIT_"))}


def run(*command: str | Path, cwd: Path) -> str:
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


@pytest.fixture
def source(tmp_path: Path) -> Path:
    """A copy of the working tree, so that a build leaves nothing in it and finds nothing stale."""
    copy = tmp_path / "source"
    shutil.copytree(ROOT / "obstream", copy / "obstream", ignore=shutil.ignore_patterns("__pyc*"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def check_installs_and_runs(requirement: str | Path, source: Path, folder: Path) -> None:
    home = folder / "venv"
    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    run(*PIP, "--python", python, "install", "--no-deps", requirement, cwd=folder)
    modules = {path.relative_to(source) for path in source.glob("obstream/**/*") if path.is_file()}
    shutil.rmtree(source)

    # A folder that a .pth file names lends its packages. Its own .pth files are not run, and so
    # an editable install there stays unseen.
    (packages,) = home.glob("lib/python*/site-packages")
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()) + "\n")
    found = run(python, "-c", "import obstream; print(*obstream.__path__)", cwd=folder)
    assert Path(found.strip()).resolve() == (packages / "obstream").resolve()
    assert not [module for module in modules if not (packages / module).exists()]

    shown = run(home / "bin" / "obstream", "demo", cwd=folder)
    assert "1 product in demo-out" in shown
    (manifest,) = folder.glob("demo-out/*/main/manifest.json")
    listed = json.loads(manifest.read_text())["files"]["ECMA.conv"]
    assert (manifest.parent / "ECMA.conv").stat().st_size == listed["size"] > 0


def test_the_demo_runs_from_a_wheel(source: Path, tmp_path: Path) -> None:
    run(*PIP, "wheel", "--no-deps", "--wheel-dir", "dist", source, cwd=tmp_path)
    (wheel,) = tmp_path.glob("dist/obstream-*.whl")
    check_installs_and_runs(wheel, source, tmp_path)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_demo_runs_from_a_git_url(source: Path, tmp_path: Path) -> None:
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    run(*git, "init", cwd=source)
    run(*git, "add", ".", cwd=source)
    run(*git, "commit", "--no-gpg-sign", "--message", "The working tree", cwd=source)
    check_installs_and_runs(f"git+{source.as_uri()}", source, tmp_path)


def distribution(requirement: str) -> str:
    return re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", requirement)[0]).lower()


def imported_modules() -> dict[str, Path]:
    """Return every top-level module that is imported, also inside a function, with a user."""
    found = {}
    for path in ROOT.glob("obstream/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {alias.name.partition(".")[0]: path for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                found[node.module.partition(".")[0]] = path
    return found


def test_every_imported_module_is_a_declared_dependency_or_extra() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [
        r for name, rs in project["optional-dependencies"].items() if name != "dev" for r in rs
    ]
    declared = {"obstream", *map(distribution, project["dependencies"] + extras)}
    providers, imported = packages_distributions(), imported_modules()
    assert "numpy" in imported
    undeclared = {
        module: str(path.relative_to(ROOT))
        for module, path in imported.items()
        if module not in sys.stdlib_module_names
        and not declared & set(map(distribution, providers.get(module, [module])))
    }
    assert not undeclared
