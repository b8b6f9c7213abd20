"""The service's HTTP port: metrics, health and readiness."""

import contextlib
import logging
import socket
import threading
from collections.abc import Callable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from obstream.config.service import MonitoringSettings
from obstream.errors import ObstreamError
from obstream.stream.monitor import Monitor

logger = logging.getLogger(__name__)

MAX_CONNECTIONS, _REQUEST_LIMIT_S = 32, 5
_TEXT = "text/plain; charset=utf-8"
_Answer = tuple[HTTPStatus, str, bytes]


@contextlib.contextmanager
def serving(settings: MonitoringSettings, monitor: Monitor) -> Iterator[None]:
    """Answer on threads of its own, so that a stuck event loop shows as bad health."""
    if settings.port is None:
        yield
        return

    def verdict(faults: list[str]) -> _Answer:
        status = HTTPStatus.SERVICE_UNAVAILABLE if faults else HTTPStatus.OK
        return status, _TEXT, "\n".join([*(faults or ["ok"]), ""]).encode()

    routes: dict[str, Callable[[], _Answer]] = {
        "/metrics": lambda: (HTTPStatus.OK, CONTENT_TYPE_LATEST, generate_latest(monitor.registry)),
        "/health": lambda: verdict(monitor.unhealthy(settings.stalled_after)),
        "/ready": lambda: verdict(monitor.unready(settings.stalled_after)),
    }
    try:
        server = _Server((settings.host, settings.port), routes)
    except OSError as error:
        raise ObstreamError(f"monitoring.port {settings.port}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        logger.info("monitoring", extra={"fields": {"port": server.server_address[1]}})
        try:
            yield
        finally:
            server.shutdown()


class _Server(ThreadingHTTPServer):
    def __init__(self, address: tuple[str, int], routes: dict[str, Callable[[], _Answer]]) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.routes, self._room = routes, threading.Semaphore(MAX_CONNECTIONS)
        super().__init__(address, _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._room.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        logger.debug("a request failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _REQUEST_LIMIT_S

    def do_GET(self) -> None:
        route = self.server.routes.get(self.path.partition("?")[0])
        known = f"try {', '.join(self.server.routes)}\n".encode()
        status, kind, body = route() if route else (HTTPStatus.NOT_FOUND, _TEXT, known)
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        pass
