"""The limit on the requests that work at once."""

import asyncio

from burnsev.portal.concurrency import ConcurrencyLimit


def test_two_requests_work_at_once_but_slow_ones_hold_nobody_up():
    async def crowd():
        started, all_started = [], asyncio.Event()

        async def slow(scope, receive, send):
            started.append(scope["path"])
            if len(started) == 5:
                all_started.set()
            await all_started.wait()

        limit = ConcurrencyLimit(slow, is_local=True)
        requests = asyncio.gather(*(limit({"type": "http", "path": path}, None, None) for path in "abcde"))
        await asyncio.sleep(0)
        assert started == list("ab")
        await asyncio.wait_for(requests, 30)
        assert started == list("abcde")

    asyncio.run(crowd())
