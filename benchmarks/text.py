"""Text reports per second, against pymetdecoder and the metar package on the same reports."""

import logging
import re
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial

from benchmarks._shared import Figure, Result, Skip, cpu_seconds, find_sample
from obstream.config import load_settings
from obstream.formats.files import find_files, read_file
from obstream.formats.text.groups import Report
from obstream.handlers.arrival.envelopes import unwrap
from obstream.handlers.arrival.outcomes import OutcomeLog
from obstream.handlers.arrival.steps import Decoder
from obstream.handlers.arrival.text import reports_in
from obstream.model.bulletin import Bulletin

_COPIES, _PER_BULLETIN = 10, 20
# Of a group; shorter ones, such as 333 and AO2, are no values.
_LAST_FIGURE = re.compile(r"(?<=...)\d(?=\D*$)")


def run(options: Namespace) -> Result:
    try:
        from metar.Metar import Metar
        from pymetdecoder.synop import SYNOP
    except ImportError as error:
        raise Skip(f"{error}; install obstream[dev]") from None
    stations = find_sample(options.data, "world.csv")
    paths = find_files([options.data / "gts", options.data / "text"])
    _, texts = unwrap([bulletin for path in paths for bulletin in read_file(path)], OutcomeLog())
    rows = zip(texts.data, texts.heading, strict=True)
    reports = [r for data, heading in rows for r in reports_in(data, heading.decode()) if not r.nil]
    overrides = [f"stations.files=['{stations}']", "input.reference_time='2015-03-17T12:00Z'"]
    peers = (
        ("SYNOP and SHIP; pymetdecoder", ("AAXX", "BBXX"), lambda text: SYNOP().decode(text), 3),
        ("METAR; metar", ("METAR", "SPECI"), lambda text: Metar(text, 1, 2024, strict=False), 3),
    )
    figures = []
    with closing(Decoder(load_settings(overrides=overrides))) as decoder:
        for name, markers, decode, at_least in peers:
            real = [report for report in reports if report.marker in markers]
            copies = (_varied(report, step) for step in range(_COPIES) for report in real)
            distinct = list(dict.fromkeys(copies))
            bulletins = [
                Bulletin("=\r\r\n".join([*distinct[at : at + _PER_BULLETIN], ""]).encode())
                for at in range(0, len(distinct), _PER_BULLETIN)
            ]
            # Ours is the whole decode stage, with derived values, errors and checks.
            works = (partial(decoder.process, bulletins), partial(_each, decode, distinct))
            works[0]()
            rounds = [list(map(cpu_seconds, works)) for _ in range(options.repeat)]
            ours, peer = (len(distinct) / min(seconds) for seconds in zip(*rounds, strict=True))
            figures.append(Figure(name, "reports/s", ours, peer, at_least=at_least))
    return Result("obstream", "peer", figures)


def _varied(report: Report, step: int) -> str:
    """Return a report with each value's last figure moved on, so that no cache gains by copies."""
    head = 4 if report.marker == "BBXX" else 1
    groups = [
        _LAST_FIGURE.sub(lambda figure: str((int(figure[0]) + step) % 10), group)
        for group in report.groups[head:]
    ]
    return report._replace(groups=report.groups[:head] + groups).text


def _each(decode: Callable[[str], object], texts: list[str]) -> None:
    logging.disable()
    with warnings.catch_warnings(action="ignore"):
        for text in texts:
            with suppress(Exception):  # a refusal is as quick as the peer can be
                decode(text)
    logging.disable(logging.NOTSET)
