"""Of several cuts with one name, exactly one is made, however the workers meet them."""

import asyncio
from types import SimpleNamespace

import pytest

from obstream.config import load_settings
from obstream.handlers.arrival.steps import Decoder
from obstream.model.cycles import Product
from obstream.model.reports_record import Cut, ReportsRecord
from obstream.sinks.output.folder import OutputFolder, file_facts
from obstream.stream.context import Context
from obstream.stream.delivery import Delivery
from obstream.stream.logs.base import Topic
from obstream.stream.window import Window
from tests.support.reports import received, ship, synop
from tests.support.service import NOON_S

FIRST, SECOND = (Product((NOON_S + minutes * 60) * 1000, NOON_S, "now") for minutes in (10, 30))


@pytest.mark.parametrize(
    "partitions",
    [
        [[FIRST, SECOND]],
        [[FIRST, SECOND._replace(cutoff="NOW")]],
        [[FIRST, FIRST]],
        [[FIRST, FIRST.cutoff_ms, SECOND]],
        [[FIRST, FIRST.cutoff_ms, SECOND], [FIRST, SECOND]],
        [[FIRST, SECOND], [SECOND, FIRST]],
        [[SECOND, SECOND.cutoff_ms, FIRST], [FIRST, SECOND]],
    ],
)
def test_one_product_is_made_and_nothing_stays_pending(tmp_path, partitions):
    """Each partition brings requests and watermarks. The first one has the reports."""
    settings, complete = load_settings(), []
    log = SimpleNamespace(identity="log", partitions={Topic.REPORTS: len(partitions)})

    async def work(partition, steps):
        delivery, window = (
            Delivery(log, Context(settings), OutputFolder(tmp_path)),
            Window(settings),
        )
        if not partition:
            window.add(Decoder(settings).process([received(synop(), 5), received(ship(), 20)]), 0)
        for offset, step in enumerate([*steps, SECOND.cutoff_ms], 1):
            if isinstance(step, Product):
                window.add(ReportsRecord(cut=Cut(step)), offset)
            else:
                window.close_through(step)
        for due in window.outbox:
            await delivery.write_groups(partition, due)
        complete.extend(await delivery.complete(partition, window.emitted_ms, True))

    for partition, steps in enumerate(partitions):
        asyncio.run(work(partition, steps))
    ((product, manifest),) = complete
    assert product == partitions[0][0]
    assert len(list(tmp_path.glob(".windows/*/pending/*"))) == 1  # it waits to be announced
    assert manifest.files["ECMA.conv"] == file_facts(tmp_path / product.folder / "ECMA.conv")
