"""A broker and web servers, all on loopback."""

import asyncio

import pytest
from aiohttp import web

from tests.support.mosquitto import Mosquitto


@pytest.fixture
def mosquitto(tmp_path):
    broker = Mosquitto(tmp_path)
    broker.start()
    yield broker
    broker.kill()


class Cache:
    """Each path has its answers in turn, and the last repeats: data, a status, or a handler."""

    def __init__(self) -> None:
        self.asked, self.answers, self.gate = [], {}, asyncio.Event()

    def offer(self, name: str, *answers) -> str:
        self.answers[f"/{name}"] = list(answers)
        return f"{self.scheme}://{self.host}/{name}"

    def held(self, data: bytes):
        async def answer(request):
            await self.gate.wait()
            return web.Response(body=data)

        return answer

    async def answer(self, request):
        self.asked.append(request.path)
        answers = self.answers.get(request.path, [404])
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        if isinstance(answer, str):
            return web.Response(status=302, headers={"Location": answer})
        if isinstance(answer, int):
            return web.Response(status=answer)
        return web.Response(body=answer) if isinstance(answer, bytes) else await answer(request)


@pytest.fixture
async def new_cache():
    started = []

    async def start(tls=None) -> Cache:
        cache = Cache()
        runner = web.ServerRunner(web.Server(cache.answer))
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
        cache.host, cache.scheme = f"127.0.0.1:{runner.addresses[0][1]}", "https" if tls else "http"
        started.append((cache, runner))
        return cache

    yield start
    for cache, runner in started:
        cache.gate.set()
        await runner.cleanup()


@pytest.fixture
async def cache(new_cache):
    return await new_cache()
