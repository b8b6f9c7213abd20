import itertools

import pytest


@pytest.fixture
def saved(tmp_path):
    """Write a new file, and return the `--set` value that names it."""
    numbers = itertools.count()

    def save(section: str, text: str) -> str:
        path = tmp_path / f"{section}{next(numbers)}"
        path.write_text(text)
        return f"{section}.files=['{path}']"

    return save
