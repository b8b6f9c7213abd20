"""The time that ecCodes takes over BUFR messages."""

import time
from contextlib import suppress

import eccodes


def unpack_seconds(messages: list[bytes], may_fail: bool = False) -> float:
    """Time only `unpack`: not making the handle, reading a value, or freeing the keys.

    With `may_fail`, a message that ecCodes refuses counts until it does so.
    """
    seconds, tolerated = 0.0, [eccodes.CodesInternalError] if may_fail else []
    for message in messages:
        handle = eccodes.codes_new_from_message(message)
        before = time.process_time()
        with suppress(*tolerated):
            eccodes.codes_set(handle, "unpack", 1)
        seconds += time.process_time() - before
        eccodes.codes_release(handle)
    return seconds
