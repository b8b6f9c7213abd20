"""From text bulletins to reports."""

from collections.abc import Iterable

from obstream.config import Settings
from obstream.handlers.account import Account
from obstream.handlers.reading import Read
from obstream.handlers.unwrap import Contents
from obstream.model.tally import Outcome


def read_texts(contents: Contents, settings: Settings, account: Account) -> Iterable[Read]:
    """Every row is either in one `Read` or in the account."""
    for row in range(len(contents)):
        account.pass_over(contents.bulletin(row), "text", Outcome.UNHANDLED)
    return ()
