"""The commands for the operator's lists."""

import typer


def add_commands(app: typer.Typer) -> None:
    pass
