"""What one test sets up does not reach the next."""

import logging

import pytest
from typer.testing import CliRunner

from obstream.cli.app import app


@pytest.mark.parametrize("turn", ["first", "second"])
def test_a_command_leaves_no_log_handler_on_its_closed_stream(turn, tmp_path, capsys):
    logging.getLogger("obstream").warning("a line in the %s turn", turn)
    assert "Logging error" not in capsys.readouterr().err
    call = ["simulate", f"--out={tmp_path}/feed", "--cycle=2024-01-15T12:00Z", "--reports=1"]
    assert CliRunner().invoke(app, call).exit_code == 0
