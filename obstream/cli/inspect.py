"""The commands that look inside files: cma, bufr, quarantine and explain."""

import typer


def add_commands(app: typer.Typer) -> None:
    pass
