"""Runs the benchmarks. Exits with 1 if a figure misses its required value.

Every module here whose name has no leading underscore is a benchmark. It has a one-line summary
at the head of its docstring, `run(options) -> Result`, and perhaps `add_options(parser)`.
"""

import argparse
import importlib
import os
import pkgutil
import platform
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks._shared import Figure, Result, Skip, positive

_HERE = Path(__file__).resolve().parent


def main() -> int:
    # As the command line does: idle BLAS threads would count as CPU time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    found = (m.name for m in pkgutil.iter_modules([str(_HERE)]) if not m.name.startswith("_"))
    modules = {name: importlib.import_module(f"benchmarks.{name}") for name in found}
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(modules)}")
    parser.add_argument(
        "--data",
        type=Path,
        default=_HERE.parent.parent / "shared" / "data",
        metavar="DIR",
        help="the folder with the real files (default: ../shared/data)",
    )
    parser.add_argument("--repeat", type=positive, default=3, help="the best of so many counts")
    for name, module in modules.items():
        if hasattr(module, "add_options"):
            module.add_options(parser.add_argument_group(name))
    options = parser.parse_intermixed_args()
    if unknown := [name for name in options.names if name not in modules]:
        parser.error(f"no benchmark {', '.join(unknown)}; there are {', '.join(modules)}")

    libraries = (f"{name} {version(name)}" for name in ("numpy", "numba", "eccodes"))
    print(f"Python {platform.python_version()}, {', '.join(libraries)}")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores")
    met = True
    for name in options.names or modules:
        print(f"\n{name}: {modules[name].__doc__.splitlines()[0]}", flush=True)
        try:
            result = modules[name].run(options)
        except Skip as reason:
            print(f"skipped: {reason}")
        else:
            _show(result)
            met &= all(figure.met for figure in result.figures)
    return 0 if met else 1


def _show(result: Result) -> None:
    from obstream.cli.display import table

    def row(figure: Figure) -> list[str]:
        verdict = ("met" if figure.met else "MISSED") if figure.required else ""
        numbers = (f"{figure.value:.4g}", f"{figure.peer:.4g}", f"{figure.ratio:.3f}")
        return [figure.name, figure.unit, *numbers, figure.required, verdict]

    head = ["", "unit", result.subject, result.peer, "ratio", "required", ""]
    print(table([head, *map(row, result.figures)], left=2))


if __name__ == "__main__":
    sys.exit(main())
