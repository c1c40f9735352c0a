"""The web server: loopback only, for its own page only, which may load nothing from elsewhere."""

import asyncio
import socket
from collections.abc import Callable

from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado import web
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPMessageDelegate, HTTPServerRequest
from tornado.ioloop import IOLoop

from jaxpgg._explorer.page import Page
from jaxpgg._explorer.view import Source
from jaxpgg._explorer.warm_up import WarmUp

_POLICY = (
    "default-src 'self' 'unsafe-inline' 'unsafe-eval' blob: data:; frame-ancestors 'none'; "
    "form-action 'none'"
)


class _WithPolicy(web.OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers["Content-Security-Policy"] = _POLICY
        return status_code, headers, chunk


class _Application(BokehTornado):
    """Bokeh has such checks too, but environment variables can loosen them, and these cannot."""

    def __init__(self, open_page: Callable[[Document], None], port: int) -> None:
        self._hosts = [f"{host}:{port}" for host in ("127.0.0.1", "localhost")]
        super().__init__(open_page, extra_websocket_origins=self._hosts, transforms=[_WithPolicy])

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        return Resources(mode="server", root_url="/")

    def find_handler(self, request: HTTPServerRequest, **keywords: object) -> HTTPMessageDelegate:
        # The Host header exposes another site's name that has been pointed at this machine.
        origin = request.headers.get("Origin", f"http://{request.host}")
        if request.host not in self._hosts or origin != f"http://{request.host}":
            return self.get_handler_delegate(request, web.ErrorHandler, {"status_code": 403})
        return super().find_handler(request, **keywords)


async def serve(source: Source, listener: socket.socket, stopped: Callable[[], bool]) -> None:
    """Serve pages on this socket until `stopped` is true."""
    warm_up = WarmUp(source)
    pages: list[Page] = []
    application = _Application(
        lambda document: pages.append(Page(document, source, warm_up)), listener.getsockname()[1]
    )
    http = HTTPServer(application)
    http.add_sockets([listener])
    server = BaseServer(IOLoop.current(), application, http)
    server.start()
    try:
        while not stopped():
            await asyncio.sleep(0.1)
    finally:
        server.stop()
        # Tell every thread to stop, and then wait for each. One that outlived the loop, or Python
        # itself, would end in a traceback.
        for wait in (False, True):
            for close in (warm_up.close, *(page.close for page in pages)):
                await asyncio.to_thread(close, wait)
        await http.close_all_connections()
