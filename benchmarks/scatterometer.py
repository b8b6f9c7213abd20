"""The wind retrieval's cells per second on one core, against its aim."""

from argparse import Namespace
from functools import partial

import numpy as np

from benchmarks._shared import Figure, Result, cpu_seconds
from obstream.physics.scatterometer import retrieve
from obstream.physics.scatterometer_models import CMOD4, CMOD5N

_CELLS, _AIM, _NOISE = 50_000, 20_000, 0.05
# The incidences of the fore, mid and aft beam at the swath's inner and outer edge.
_INSTRUMENTS = {
    "ASCAT, CMOD5.N": (CMOD5N, (34, 25, 34), (64, 53, 64)),
    "ERS, CMOD4": (CMOD4, (25, 18, 25), (57, 45.4, 57)),
}


def run(options: Namespace) -> Result:
    random, figures = np.random.default_rng(0), []
    for name, (model, inner, outer) in _INSTRUMENTS.items():
        incidence = inner + random.random((_CELLS, 1)) * np.subtract(outer, inner)
        look = random.uniform(0, 360, (_CELLS, 1)) + np.array([45, 90, 135])
        speed, direction = random.uniform(4, 25, (_CELLS, 1)), random.uniform(0, 360, (_CELLS, 1))
        sigma = model.backscatter(speed, direction - look, incidence)
        sigma += 10 * np.log10(1 + _NOISE * random.normal(size=sigma.shape))
        work = partial(retrieve, model, sigma, incidence, look, np.full(sigma.shape, _NOISE))
        if np.isnan(work().speed[:, 0]).any():  # this also compiles or loads the kernel
            raise RuntimeError(f"{name}: some cells have no wind, so the rate would flatter")
        seconds = min(cpu_seconds(work) for _ in range(options.repeat))
        figures.append(Figure(name, "cells per CPU s", round(_CELLS / seconds), _AIM))
    return Result("retrieval", "aim", figures)
