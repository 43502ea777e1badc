"""A file server on loopback that adds a delay to each request, and counts requests and bytes.

It uses one event loop and `sendfile`, so that it takes little of the processor from what is measured.
"""

import asyncio
import re
import threading
from contextlib import suppress
from pathlib import Path

DELAY_S = 0.03


class SlowServer:
    def __init__(self, folder: Path) -> None:
        self.folder, self.requests, self.bytes = folder.resolve(), 0, 0
        self._loop = asyncio.new_event_loop()
        server = self._loop.run_until_complete(asyncio.start_server(self._serve, "127.0.0.1", 0, backlog=512))
        self.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                await self._answer((await reader.readuntil(b"\r\n\r\n")).decode(), writer)
        writer.close()

    async def _answer(self, request: str, writer: asyncio.StreamWriter) -> None:
        method, target, _ = request.split(" ", 2)
        path = (self.folder / target.lstrip("/")).resolve()
        self.requests += 1
        await asyncio.sleep(DELAY_S)
        if not (path.is_file() and path.is_relative_to(self.folder)):
            writer.write(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n")
            return
        size = path.stat().st_size
        span = re.search(r"(?i)range: bytes=(\d+)-(\d+)", request)
        first, last = (int(span[1]), min(int(span[2]), size - 1)) if span else (0, size - 1)
        status = f"206 Partial Content\r\nContent-Range: bytes {first}-{last}/{size}" if span else "200 OK"
        status += f'\r\nETag: "{path.stat().st_mtime_ns}"'
        head = f"HTTP/1.1 {status}\r\nAccept-Ranges: bytes\r\nContent-Length: {last - first + 1}\r\n\r\n"
        writer.write(head.encode())
        if method != "HEAD":
            self.bytes += last - first + 1
            with path.open("rb") as file:
                await self._loop.sendfile(writer.transport, file, first, last - first + 1)
