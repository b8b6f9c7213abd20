"""Fuzzes text codes and downloads with atheris: no crash, no hang, every report accounted for.

pip install atheris
python -m scripts.fuzz.text -max_total_time=120 -timeout=10 [CORPUS_FOLDER]
"""

import inspect
import sys
import tempfile
import zlib
from pathlib import Path

import atheris
import numpy as np
from numba.extending import is_jitted

from obstream.formats.text import downloads
from obstream.handlers.arrival.text.forms import FORMS, MARKERS, is_download, split
from obstream.model.bulletin import NO_RECEIPT, Bulletin

# By its folder: f90nml installs a package called `tests`, which would hide ours.
sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "support"))
from text_feed import DOWNLOADS, REFERENCE, SAMPLES, check_account, decoder, station_list

_WHOLE_STAGE_EVERY = 50  # it takes about so many times as long as the parsers
# Kernels compare sign by sign, so the fuzzer would be slow to find these groups by itself.
_METARS = (
    b"METAR KDEN 151153Z COR VRB10G20KT 1 1/2SM VV002 BKN020CB M01/M04 A2992 RMK PK WND 28045/15"
    b" SLP132 P0012 60012 70123 T10061039 10123 21012 401231012 58012\n"
    b"SPECI EDDI 151220Z 27005MPS 9999 FEW010TCU 12/// Q1013 TEMPO FM1300 LFPG 151230Z CAVOK=\n"
    b"TAF EDDI 151100Z 1512/1612 27005KT="
)


def parse(data: bytes) -> None:
    """Split and read the reports. A reader refuses one by its faults, and raises nothing."""
    heading = "UANT01 CWAO 151210" if data.startswith(b"UA") else ""
    texts = split([downloads.rewritten(data) if is_download(data, heading) else data], [heading])
    markers = np.where(texts.nil(), 0, texts.spans.marker)
    for marker in set(markers.tolist()):
        rows = np.flatnonzero(markers == marker)
        for form in FORMS:
            if MARKERS.names[marker] in form.markers:
                parsed = form.read(texts, rows)
                assert sorted([*parsed.rows, *parsed.faults]) == rows.tolist()


def instrument() -> None:
    """Trace the parsers. Their kernels run as Python, so that a read beyond the text raises."""
    packages = ("obstream.formats.text", "obstream.handlers.arrival.text")
    for name, module in list(sys.modules.items()):
        if name.startswith(packages):
            for key, kernel in inspect.getmembers(module, is_jitted):
                setattr(module, key, kernel.py_func)
            for _, function in inspect.getmembers(module, inspect.isfunction):
                if function.__module__ == name:
                    atheris.instrument_func(function)


def main() -> None:
    instrument()
    with tempfile.TemporaryDirectory(prefix="obstream-fuzz-") as folder:
        stage, seeds = decoder(REFERENCE, station_list(Path(folder))), Path(folder, "seeds")
        seeds.mkdir()
        for number, sample in enumerate((*SAMPLES, *DOWNLOADS, _METARS)):
            (seeds / str(number)).write_bytes(sample)
        stage.process([Bulletin(sample) for sample in SAMPLES])  # compiling is no hang

        def one(data: bytes) -> None:
            parse(data)
            if zlib.crc32(data) % _WHOLE_STAGE_EVERY == 0:
                check_account(data, stage.process([Bulletin(data)]))
            if downloads.recognised(data):
                blocks = [data[:8], data[8:]]
                pieces = list(downloads.bulletins(blocks, NO_RECEIPT))
                if not any(piece.fault for piece in pieces):
                    assert b"".join(piece.data for piece in pieces) == downloads.rewritten(data)

        atheris.Setup([*sys.argv, str(seeds)], one)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
