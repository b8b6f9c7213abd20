"""The command line. Each command imports what it needs itself, so that `--help` is quick."""

import atexit
import gc
import os
import sys


def main() -> None:
    # No linear algebra is done, and the library's threads would cost every start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make a million objects as they load, and none of them is garbage.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from obstream.cli.app import app
    from obstream.errors import ObstreamError, UsageError

    try:
        app(prog_name="obstream")
    except (ObstreamError, OSError) as error:
        named = isinstance(error, OSError) and error.filename and error.strerror
        text = f"{error.filename}: {error.strerror}" if named else error  # type: ignore[union-attr]
        print(f"obstream: {text}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
