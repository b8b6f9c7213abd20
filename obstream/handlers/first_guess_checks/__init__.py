"""Bias correction, and the checks that compare data with the first guess."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from obstream.config import Settings
from obstream.handlers.checks.subject import Subject
from obstream.handlers.first_guess_checks import aladin, buddy, cosmo, nmc
from obstream.handlers.first_guess_checks.actions import Fault, Judgement, doubt, reject, withdraw
from obstream.handlers.first_guess_checks.bias import (
    KEY,
    Coefficients,
    current_coefficients,
    uncorrect,
)
from obstream.handlers.first_guess_checks.departures import Departures
from obstream.handlers.first_guess_checks.model_surface import check_height, check_land_sea
from obstream.handlers.first_guess_checks.model_values import model_value
from obstream.handlers.first_guess_checks.neighbours import Residuals
from obstream.handlers.first_guess_checks.radiance_bias import Predictors
from obstream.model.batch import Batch
from obstream.model.columns import Array
from obstream.model.flags import Flag, Verdict
from obstream.model.reasons import DatumReason

_METHODS = {"aladin": aladin.check, "nmc": nmc.check, "cosmo": cosmo.check}
# Up to this size a group waits in memory for the buddy check; a larger one is gone through twice.
_MOST_WAITING_BYTES = 32 * 2**20

_Judged = tuple[Batch, tuple[Departures, Judgement] | None]


def screened(
    chunks: Callable[[], Iterator[Batch]],
    cycle_s: int,
    settings: Settings,
    coefficients: Coefficients | None = None,
) -> Iterator[Batch]:
    """Yield one group's reports corrected for bias and judged against the first guess.

    `chunks()` yields them in product order, each time afresh and cut alike, with final errors and
    departures. Give a product's groups the same `coefficients`, in case the files are edited.
    """
    coefficients = coefficients or current_coefficients(settings)
    model = partial(model_value, settings, cycle_s)

    def judged(batches: Iterable[Batch]) -> Iterator[_Judged]:
        for batch in batches:
            if coefficients:
                coefficients.correct(batch, model)
            yield batch, _judge(batch, settings, model)

    # Nothing need wait until there is something for the buddy check.
    stream = judged(chunks())
    for passed, (batch, result) in enumerate(stream):
        if result and settings.screening.buddy.enabled:
            removed, waiting = _buddy_check(chain([(batch, result)], stream), cycle_s, settings)
            again = () if waiting else judged(islice(chunks(), passed, None))
            yield from _without(waiting or (batch for batch, _ in again), removed)
            return
        yield batch


def applied(settings: Settings, coefficients: Coefficients | None = None) -> dict[str, str]:
    """Return the digest of the coefficient files, for the manifest."""
    coefficients = coefficients or current_coefficients(settings)
    return {KEY: coefficients.digest} if coefficients else {}


def reopen(batch: Batch) -> None:
    """Withdraw what `screened` did to a batch that was read from an ECMA."""
    uncorrect(batch)
    withdraw(batch)


def _judge(
    batch: Batch, settings: Settings, model: Predictors
) -> tuple[Departures, Judgement] | None:
    """Run the checks that need one report alone."""
    data, own = batch.data, settings.screening
    if "first_guess_departure" not in data.filled() and "orography" not in batch.reports.filled():
        return None
    found, result = Departures(batch), None
    subject = found.subject
    check_height(subject, own.height_difference)
    check_land_sea(found, partial(model, "land"), own.land_sea)
    if len(found) and own.method != "none":
        judgement = _METHODS[own.method](found, own)
        data.first_guess_error[found.second] = judgement.errors[1]
        data.first_guess_error[found.rows] = judgement.errors[0]
        flagged = np.flatnonzero(judgement.flag)
        for rows in (found.rows, found.second):
            data.judge(rows[flagged], judgement.flag[flagged], Flag.FIRST_GUESS)
        for fault in judgement.faults:
            reject(subject, found.rows[fault.chosen], fault)
        doubt(subject, np.append(found.rows[flagged], found.second[flagged]))
        result = found, judgement
    batch.reject_emptied()
    return result


def _buddy_check(
    stream: Iterable[_Judged], cycle_s: int, settings: Settings
) -> tuple[Array, list[Batch]]:
    """Return the rows to remove, and the batches if they were few enough to keep."""
    parts, waiting, rows, size = [], [], 0, 0
    for batch, result in stream:
        if result:
            parts.append(buddy.gather(*result, rows, cycle_s, settings))
        rows, size = rows + len(batch.data), size + batch.reports.nbytes + batch.data.nbytes
        waiting.append(batch)
        if size > _MOST_WAITING_BYTES:
            waiting.clear()
    residuals = Residuals.concat(parts)
    parts.clear()
    return buddy.eliminated(residuals, settings.screening.buddy), waiting


def _without(batches: Iterable[Batch], removed: Array) -> Iterator[Batch]:
    first = 0
    for batch in batches:
        start, stop = np.searchsorted(removed, (first, first + len(batch.data)))
        if len(rows := removed[start:stop] - first):
            reject(Subject(batch), rows, Fault(rows, DatumReason.BUDDY, Verdict.PROBABLY_INCORRECT))
            batch.reject_emptied()
        first += len(batch.data)
        yield batch
