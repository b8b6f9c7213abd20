"""From text bulletins to reports. common.py shows how a code form plugs in."""

from collections.abc import Iterator

from obstream.config import Settings
from obstream.formats.text import kinds
from obstream.formats.text.groups import split_reports
from obstream.handlers.account import Account
from obstream.handlers.reading import Read
from obstream.handlers.text.common import Form, Gathered
from obstream.handlers.unwrap import Contents
from obstream.model.tally import Outcome

# fmt: off
FORMS: list[Form] = [
]
# fmt: on
_FORM_OF = {marker: form for form in FORMS for marker in form.markers}
_MARKERS = {marker: form.markers[marker] for marker, form in _FORM_OF.items()}


def read_texts(contents: Contents, settings: Settings, account: Account) -> Iterator[Read]:
    """Every row is either in one `Read` or in the account."""
    gathered = Gathered()
    for row, data in enumerate(contents.data.tolist()):
        # A file that is no WMO bulletin has a reader of its own: test for it here, and `continue`.
        heading = contents.heading[row].decode()
        if not (name := kinds.other_kind(data, heading)):
            reports = list(split_reports(data, _MARKERS, heading, kinds.implied_marker(heading)))
            if reports and (reports[-1].marker or kinds.promises_reports(heading)):
                for subset, report in enumerate(reports):
                    gathered.add(_FORM_OF.get(report.marker), report, row, subset)
                continue
            name = kinds.OTHER_TEXT if reports else "nil"
        outcome = Outcome.UNHANDLED if name in kinds.UNREAD else Outcome.FILTERED
        account.pass_over(contents.bulletin(row), name, Outcome.NIL if name == "nil" else outcome)
    if len(gathered):
        yield gathered.read(contents, settings)
