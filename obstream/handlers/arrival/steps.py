"""The steps of the decode stage, in order: from bulletins to checked reports."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

from obstream.config import Settings
from obstream.formats.bufr.fallback import Fallback
from obstream.handlers.arrival.bufr import read_bufr
from obstream.handlers.arrival.containment import gather_in_parts, isolated
from obstream.handlers.arrival.decoded import Decoded
from obstream.handlers.arrival.envelopes import Payloads, unwrap
from obstream.handlers.arrival.outcomes import OutcomeLog
from obstream.handlers.arrival.text import read_texts
from obstream.handlers.arrival.validate import validate
from obstream.handlers.checks.steps import examine
from obstream.handlers.observation_errors import assign_prescribed
from obstream.handlers.water_vapour import with_water_vapour
from obstream.model.batch import Batch
from obstream.model.bulletin import Bulletin, Series
from obstream.model.reports_record import ReportsRecord

# Decodes payloads, takes missing positions from the station list, maps the values to the CMA's
# variables, and derives the analysis's from those. For satellite data that includes the
# scatterometer's wind retrieval and the radiances' prescreening.
_Reader = Callable[[Payloads, Settings, OutcomeLog], Iterable[Decoded]]


class Decoder:
    """Runs the steps. The result for a bulletin does not depend on which others come with it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._fallback = Fallback(settings.decoder.timeout)

    def close(self) -> None:
        """End the ecCodes child process, if one was started."""
        self._fallback.close()

    def process(self, bulletins: Sequence[Bulletin | Series]) -> ReportsRecord:
        """Return the bulletins' checked reports, and the outcomes of all that goes no further."""
        return ReportsRecord.join([part for part, _ in self.in_parts(bulletins)])

    def in_parts(
        self, bulletins: Sequence[Bulletin | Series]
    ) -> Iterator[tuple[ReportsRecord, bool]]:
        """Yield the same in parts, each with whether it is the last. Ordinary input gives one."""
        outcome_log = OutcomeLog()
        messages, texts = unwrap(bulletins, outcome_log)
        from_bufr = partial(self._decode_and_check, partial(read_bufr, fallback=self._fallback))
        from_text = partial(self._decode_and_check, read_texts)
        results = chain(isolated(messages, from_bufr), isolated(texts, from_text))
        yield from gather_in_parts(outcome_log.reports_record(Batch()), results)

    def _decode_and_check(
        self, read: _Reader, payloads: Payloads, outcome_log: OutcomeLog
    ) -> Batch:
        settings, batches = self._settings, []
        for decoded in read(payloads, settings, outcome_log):
            payloads.stamp(decoded.batch.reports, decoded.message)  # receipt time and origin
            batch = validate(decoded, payloads, settings, outcome_log)  # type, time and position
            if not len(batch):
                continue
            assign_prescribed(batch, settings)  # observation errors
            batch = examine(batch, settings)  # see checks/steps.py
            batches.append(with_water_vapour(batch) if settings.gnss.water_vapour else batch)
        return Batch.concat([batch for batch in batches if len(batch)])
