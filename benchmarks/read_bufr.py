"""`read_bufr` to a DataFrame against pdbufr and earth2bufr, from the `bench` extra."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import obstream
from benchmarks._shared import Figure, Result, Skip, cpu_seconds, find_sample

_PLACE = ("latitude", "longitude", "data_datetime")
COLUMNS = {
    "perf_synop.bufr": (*_PLACE, "airTemperatureAt2M"),
    "perf_aircraft.bufr": (*_PLACE, "airTemperature", "windSpeed"),
    "perf_temp.bufr": (*_PLACE, "pressure", "airTemperature"),
    "perf_hirs.bufr": (*_PLACE, "brightnessTemperature"),
}
_PDBUFR_AT_MOST = 1 / 30


def run(options: Namespace) -> Result:
    peers = [name for name in ("pdbufr", "earth2bufr") if find_spec(name)]
    if not peers or not find_spec("pandas"):
        raise Skip("no peer is installed: pip install 'obstream[bench]'")

    def best(work: Callable[[], object]) -> float:
        return min(cpu_seconds(work) for _ in range(options.repeat))

    figures = []
    for name, columns in COLUMNS.items():
        path = find_sample(options.data, name)
        if "pdbufr" in peers:
            ours = _ours(path, columns)  # also loads the kernels and the tables
            seconds, theirs = _pdbufr(path, columns)
            if not _same(ours, theirs):
                raise RuntimeError(f"{path}: the tables differ, so the times do not compare")
            own, title = best(partial(_ours, path, columns)), f"{path.stem}, chosen keys, pdbufr"
            figures.append(Figure(title, "CPU s", own, seconds, at_most=_PDBUFR_AT_MOST))
        if "earth2bufr" in peers:
            _ours(path)
            try:
                seconds = best(partial(_earth2bufr, path))
            except ValueError as error:
                print(f"earth2bufr does not read {name}: {error}")
                continue
            own, title = best(partial(_ours, path)), f"{path.stem}, every key, earth2bufr"
            figures.append(Figure(title, "CPU s", own, seconds, at_most=1))
    return Result("read_bufr", "peer", figures)


def _ours(path: Path, columns: tuple[str, ...] | None = None) -> Any:
    return obstream.read_bufr(path, columns, errors="raise").to_pandas()


def _pdbufr(path: Path, columns: tuple[str, ...]) -> tuple[float, Any]:
    """It takes long enough to be timed once."""
    import pdbufr

    frames = []
    with warnings.catch_warnings(action="ignore"):
        seconds = cpu_seconds(lambda: frames.append(pdbufr.read_bufr(path, columns=columns)))
    return seconds, frames[0]


def _earth2bufr(path: Path) -> Any:
    """It gives a batch for each run of like messages. Only a single one is made a DataFrame."""
    import earth2bufr

    batches = earth2bufr.read_bufr(str(path))
    return batches[0].to_pandas() if len(batches) == 1 else batches


def _same(ours: Any, theirs: Any) -> bool:
    import numpy as np

    def equal(name: str) -> bool:
        own, other = ours[name].to_numpy(), theirs[name].to_numpy(ours[name].dtype)
        if own.dtype.kind == "M":  # pdbufr cuts off the last microsecond
            return bool((abs(own - other) <= np.timedelta64(1, "us")).all())
        return np.allclose(own, other, rtol=1e-12, atol=0, equal_nan=True)

    return len(ours) == len(theirs) > 0 and all(map(equal, ours))
