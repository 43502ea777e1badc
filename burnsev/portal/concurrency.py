"""Limiting the number of requests that the portal works on at once."""

import asyncio

from starlette.types import ASGIApp, Receive, Scope, Send

# In a bucket, most of a request is waiting.
_AT_ONCE_ON_A_DISK, _AT_ONCE_IN_A_BUCKET = 2, 12
_TURN_S = 0.2


class ConcurrencyLimit:
    """Middleware that lets a few requests work at once, in the order in which they came.

    Forty threads that fight for Python's lock take twice the time of two. A request stops counting after
    `_TURN_S`. AnyIO's thread limit has no such lapse, so under it two slow requests would hold up all others.
    """

    def __init__(self, app: ASGIApp, is_local: bool) -> None:
        self.app = app
        self._free = asyncio.Semaphore(_AT_ONCE_ON_A_DISK if is_local else _AT_ONCE_IN_A_BUCKET)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] == "/healthz":
            return await self.app(scope, receive, send)
        await self._free.acquire()
        has_turn = True

        def hand_on() -> None:
            nonlocal has_turn
            if has_turn:
                has_turn = False
                self._free.release()

        timer = asyncio.get_running_loop().call_later(_TURN_S, hand_on)
        try:
            await self.app(scope, receive, send)
        finally:
            timer.cancel()
            hand_on()
