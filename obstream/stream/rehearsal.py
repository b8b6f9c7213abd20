"""Calls every kernel that a service may need, which makes Numba compile it.

Numba compiles a kernel for the types with which it is called. A small simulated cycle therefore
goes through the service's own steps, and what it does not reach is called by itself.
"""

import os
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from obstream import simulate
from obstream.config import Settings, load_settings
from obstream.formats import wire
from obstream.handlers.arrival.steps import Decoder
from obstream.handlers.cutoff.background.checks.buddy import eliminated
from obstream.handlers.cutoff.background.checks.neighbours import Residuals
from obstream.model.bulletin import Bulletin
from obstream.physics import refraction
from obstream.physics.scatterometer import retrieve
from obstream.physics.scatterometer_models import CMOD5N
from obstream.sinks.output.folder import OutputFolder
from obstream.stream.product import complete_product, write_files
from obstream.stream.window import DueProduct, Window

_CYCLE_S = 1_705_320_000
# All that has a kernel is on, whatever the service's settings. None of the operator's plug-ins run.
_OVERRIDES = (
    "observations.enabled=true",
    "tracks.profiles.enabled=true",
    "thinning.soundings.enabled=true",
    "thinning.aircraft.enabled=true",
    "thinning.groups.amv={distance_km=200, min_distance_km=50}",
    'output.formats=["cma", "feedback", "obsoul", "ccma"]',
)
_BLACKLIST = (
    '[[blacklist]]\nplatforms = ["aircraft"]\nvariables = ["temperature"]\nlayer = [700, 400]\n'
)
_TEXTS = (
    b"BBXX\nDBLK 15124 99450 70300 41497 82599 10105 40210=",
    b"METAR KDEN 151153Z 27010KT M01/M04 A2992\nKJFK 151151Z 10SM=",
    b"20240115 120000\n17 2 144 50.5 14.25 'EU1' 20240115 115700 5574 1 1111 0"
    b" 2 5574 1.7E38 251 4111\n",
)


def rehearse() -> None:
    """Call the kernels, in this process."""
    with TemporaryDirectory(prefix="obstream-rehearsal-") as scratch:
        (blacklist := Path(scratch, "blacklist.toml")).write_text(_BLACKLIST)
        os.utime(blacklist, (0, 0))  # a fresh list would be waited for
        settings = load_settings(None, [*_OVERRIDES, f"blacklist.files=['{blacklist}']"])
        _make_product(settings, OutputFolder(Path(scratch, "out")))
    beams = np.array([[1.0, 1.0, 1.0], [1.0, 2.0, 3.0]])
    retrieve(CMOD5N, -15 * beams, 20 * beams, 45 * beams, 0.05 * beams)
    _check_buddies(settings)
    _refract()


def _make_product(settings: Settings, folder: OutputFolder) -> None:
    schedule, window = settings.cycle.schedule, Window(settings, deciding=True)
    simulated = list(
        simulate.bulletins(
            cycle_s=_CYCLE_S,
            window_s=(schedule.start, schedule.end),
            cutoff_s=schedule.last_cutoff,
            reports=1000,
            seed=0,
            satellite_share=0.3,
        )
    )
    messages = [b.data[b.data.find(b"BUFR") : b.data.rfind(b"7777") + 4] for b in simulated[:20]]
    messages.append(_with_local_section(messages[0]))
    others = [Bulletin(data, _CYCLE_S * 1000) for data in (*_TEXTS, b"".join(messages))]
    with closing(Decoder(settings)) as decoder:
        # A table of one row may have another layout, and so another type.
        for offset, batch in enumerate([simulated[:1], simulated[1:], others]):
            window.add(wire.decode(wire.encode(decoder.process(batch))), offset)
    window.close_through(window.last_cutoff_ms())
    for due in window.outbox:
        if isinstance(due, DueProduct):
            complete_product(folder, due.product, write_files(due, folder, settings), settings)


def _with_local_section(message: bytes) -> bytes:
    """Give a BUFR message of edition 4 an empty section 2, in which tables are then sought."""
    longer, end = bytearray(message), 8 + int.from_bytes(message[8:11])
    longer[17] |= 0x80
    longer[end:end] = b"\0\0\4\0"
    longer[4:7] = len(longer).to_bytes(3)
    return bytes(longer)


def _check_buddies(settings: Settings) -> None:
    """Check one residual that disagrees with its neighbours."""
    rows = np.arange(10)
    spreads = {"first_spread": 1, "other_spread": 1, "noise": 1}
    residuals = Residuals(
        len(rows), row=rows, source=rows, x=rows * 1e4, first=50 * (rows == 5), mark=1, **spreads
    )
    eliminated(residuals, settings.screening.buddy)


def _refract() -> None:
    """Apply the GNSS operators to one column."""
    one, column = np.ones(1), np.zeros(1, int)
    columns = refraction.Columns(np.array([[[0, 1e5, 288, 1e3], [900, 9e4, 282, 800]]]), one)
    refraction.zenith_delays(columns, one, one)
    refraction.refractivities(columns, column, one)
    refraction.bending_angles(columns, column, one, one)
