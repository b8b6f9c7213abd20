import asyncio
import contextlib
import socket
import struct

import pytest

from obstream.stream.feeds import wmo_socket
from tests.stream.feeds.rig import bufr, enveloped, framed, running, until
from tests.support.mosquitto import free_port

ONE, TWO = enveloped(bufr(1)), enveloped(b"AAXX 15121\r\r\n03772 NIL=", "SMUK01 EGRR 151200")


@contextlib.asynccontextmanager
async def listening(**values):
    async def connect():
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writers.append(writer)
        return reader, writer

    port, writers = free_port(), []
    async with running("socket", ports=[port], **values) as intake:
        try:
            yield intake, connect
        finally:
            for writer in writers:
                writer.transport.abort()


@pytest.mark.parametrize("step", [1, 7, 1000])
def test_messages_are_found_however_the_bytes_arrive(step):
    sent, buffer, found = framed(ONE) + framed(TWO, b"AN") + framed(ONE, b"FX"), bytearray(), []
    for at in range(0, len(sent), step):
        buffer += sent[at : at + step]
        messages, fault = wmo_socket.take_messages(buffer, len(ONE))
        assert not fault
        found += [message.data for message in messages]
    assert (found, buffer) == ([ONE, TWO, ONE], b"")


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (b"+0000010BI", "8 digits"),
        (framed(ONE, b"00"), "type AN, BI or FX"),
        (b"00000000AN", "SOH"),
        (framed(ONE[1:]), "SOH"),
        (framed(ONE[:-1]), "ETX"),
        (b"01000001BI", "max_message_bytes"),
    ],
)
async def test_a_mismatch_closes_the_connection_and_keeps_the_bytes(bad, reason):
    async with listening() as (intake, connect):
        reader, writer = await connect()
        writer.write(framed(ONE) + bad)
        assert await reader.read() == b""
        (await connect())[1].write(framed(TWO))
        await until(lambda: len(intake.bulletins) == 3)
    assert [b.data for b in intake.bulletins] == [ONE, bad, TWO]
    assert reason in intake.bulletins[1].fault


async def test_a_silent_connection_is_closed_and_its_half_message_kept():
    async with listening(idle_timeout="300ms") as (intake, connect):
        reader, writer = await connect()
        writer.write(framed(ONE)[:30])
        assert await reader.read() == b""
    assert [b.data for b in intake.bulletins] == [framed(ONE)[:30]]
    assert "within a message" in intake.faults[0]


async def test_a_connection_over_the_limit_replaces_the_old_one():
    async with listening(max_connections=1) as (intake, connect):
        old, writer = await connect()
        writer.write(framed(ONE))
        await until(lambda: intake.data)
        (await connect())[1].write(framed(TWO))
        assert await old.read() == b""
        await until(lambda: intake.data == [ONE, TWO])


async def test_many_messages_go_in_few_batches():
    sent = [enveloped(bufr(number)) for number in range(20_000)]
    async with listening() as (intake, connect):
        (await connect())[1].write(b"".join(map(framed, sent)))
        await until(lambda: len(intake.bulletins) == len(sent))
    assert intake.data == sent
    assert intake.puts < 200


async def test_a_log_out_of_reach_holds_the_sender_back():
    large = enveloped(b"x" * 500_000)
    async with listening() as (intake, connect):
        intake.open.clear()
        _, writer = await connect()
        writer.write(framed(large) * 80)
        await until(lambda: intake.waiting)
        for _ in range(1000):
            await asyncio.sleep(0)
        assert writer.transport.get_write_buffer_size() > 0
        intake.open.set()
        await until(lambda: len(intake.bulletins) == 80)
    assert set(intake.data) == {large}


async def test_what_came_before_a_reset_is_kept():
    async with listening() as (intake, connect):
        intake.open.clear()
        _, writer = await connect()
        writer.write(framed(ONE))
        await until(lambda: intake.waiting)
        writer.write(framed(TWO))
        linger = struct.pack("ii", 1, 0)
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        writer.transport.abort()
        for _ in range(20):
            await asyncio.sleep(0)
    assert intake.data == [ONE, TWO]


async def test_at_a_stop_what_is_under_way_reaches_the_log():
    async with listening() as (intake, connect):
        reader, writer = await connect()
        writer.write(framed(ONE) + framed(TWO)[:20])
        await until(lambda: intake.data)
        intake.stopping.set()
        assert await reader.read() == b""
        writer.write(framed(TWO)[20:] + b"0000")
        writer.write_eof()
        await intake.task
    assert [b.data for b in intake.bulletins] == [ONE, TWO, b"0000"]


async def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ExceptionGroup) as caught:
        async with running("socket", ports=[port := taken.getsockname()[1]]) as intake:
            pass
    assert caught.group_contains(OSError, match=f"cannot listen on 127.0.0.1:{port}")
    assert "cannot listen" in intake.troubles
