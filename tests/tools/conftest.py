import json

import pytest
from typer.testing import CliRunner

from obstream.cli.app import app


class Commands:
    """Runs obstream in this process. Its own errors are raised."""

    def __call__(self, *arguments, status=0):
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.stdout

    def json(self, *arguments, status=0):
        return json.loads(self(*arguments, "--json", status=status))


@pytest.fixture
def obstream(monkeypatch):
    monkeypatch.setattr("obstream.cli.logs.set_up_logging", lambda _: None)
    return Commands()
