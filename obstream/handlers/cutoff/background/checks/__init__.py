"""The checks that compare data with the background."""

import numpy as np

from obstream.config import Settings
from obstream.handlers.cutoff.background.checks import aladin, cosmo, nmc
from obstream.handlers.cutoff.background.checks.actions import Judgement, doubt, reject
from obstream.handlers.cutoff.background.checks.inputs import Departures
from obstream.handlers.cutoff.background.checks.model_surface import check_height, check_land_sea
from obstream.handlers.cutoff.background.checks.model_values import Model
from obstream.handlers.cutoff.background.error_fields import ErrorFields
from obstream.handlers.cutoff.background.fields import Points
from obstream.model.batch import Batch
from obstream.model.flags import Flag

_METHODS = {"aladin": aladin.check, "nmc": nmc.check, "cosmo": cosmo.check}

Judged = tuple[Departures, Judgement]


def check_departures(
    batch: Batch, settings: Settings, model: Model, errors: ErrorFields | None = None
) -> Judged | None:
    """Run the checks that need one report alone: station height, land and sea, departure."""
    data, limits = batch.data, settings.screening
    if not data.uses("first_guess_departure") and not batch.reports.uses("orography"):
        return None
    departures = Departures(batch)
    check_height(departures.subject, limits.height_difference)
    check_land_sea(departures, model.land_fraction, limits.land_sea)
    judged = None
    if len(departures) and limits.method != "none":
        if errors:
            points = Points.of(batch.reports).take(departures.owner)
            variable = data.variable[departures.rows]
            departures.field_error = errors.at(variable, points, departures.pressure)
        judged = departures, _METHODS[limits.method](departures, limits)
        _act(batch, *judged)
    batch.reject_emptied()
    return judged


def _act(batch: Batch, departures: Departures, judgement: Judgement) -> None:
    data, first, second = batch.data, departures.rows, departures.second
    data.first_guess_error[second] = judgement.errors[1]
    data.first_guess_error[first] = judgement.errors[0]
    flagged = np.flatnonzero(judgement.flag)
    for rows in (first, second):
        data.judge(rows[flagged], judgement.flag[flagged], Flag.FIRST_GUESS)
    for finding in judgement.faults:
        reject(departures.subject, first[finding.chosen], finding)
    doubt(departures.subject, np.append(first[flagged], second[flagged]))
