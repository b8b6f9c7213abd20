"""Fixtures and settings shared by all tests."""

import logging
from collections.abc import Iterator

import hypothesis
import pytest

from scripts.kafka.broker import Broker
from tests.support.kafka import isolated_settings, new_broker
from tests.support.skips import pytest_make_collect_report, pytest_runtest_makereport  # noqa: F401

# The same examples on every run. No timing checks: a first call may have to compile a kernel.
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _logging_as_at_the_start() -> None:
    """Undo the set-up of a command that ran in this process: its stream is closed by now."""
    root = logging.getLogger()
    for handler in [handler for handler in root.handlers if type(handler) is logging.StreamHandler]:
        root.removeHandler(handler)
    for name in ("obstream", "aiokafka"):
        logging.getLogger(name).setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def broker(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Broker]:
    """One Kafka node for the whole run, started when a test first asks for it."""
    node = new_broker(tmp_path_factory.mktemp("kafka"))
    node.start()
    yield node
    node.kill()  # Its data is thrown away, so an orderly shutdown would only cost time.


@pytest.fixture
def kafka_settings(broker: Broker) -> list[str]:
    """Overrides, as `--set` takes them, that give a test its own topics on the shared node."""
    return isolated_settings(broker)
