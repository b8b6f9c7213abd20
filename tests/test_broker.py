"""The local broker serves the client library that obstream uses."""

import asyncio

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic


async def test_a_produced_record_reaches_a_consumer_group(kafka_settings: list[str]) -> None:
    settings = dict(override.split("=", 1) for override in kafka_settings)
    servers = settings["kafka.bootstrap_servers"]
    topic = settings["kafka.prefix"] + "bulletins"

    async with asyncio.timeout(60):
        admin = AIOKafkaAdminClient(bootstrap_servers=servers)
        try:
            await admin.start()
            await admin.create_topics([NewTopic(topic, num_partitions=1, replication_factor=1)])
        finally:
            await admin.close()
        async with AIOKafkaProducer(bootstrap_servers=servers) as producer:
            await producer.send_and_wait(topic, b"BUFR", key=b"ISMD01 EDZW")
        async with AIOKafkaConsumer(
            topic,
            bootstrap_servers=servers,
            group_id=settings["kafka.prefix"] + "readers",
            auto_offset_reset="earliest",
        ) as consumer:
            record = await consumer.getone()

    assert (record.key, record.value) == (b"ISMD01 EDZW", b"BUFR")
