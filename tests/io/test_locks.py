"""A lock on an object store has one holder, in whatever order the requests arrive."""

import hashlib
import json
import threading
import time
from contextlib import ExitStack

import pytest
import s3fs
from support.web import CUT

from burnsev.core.threads import in_threads
from burnsev.errors import StorageError
from burnsev.io import locks
from burnsev.io.locks import try_lock
from burnsev.io.storage import Store

MARKER = "/bucket/a.claim"
DEAD = {"time": 1.0}


def refusal(status, code):
    return status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"


class Bucket:
    """A stand-in for S3, in which a test can put a rival's step before any request."""

    def __init__(self, web):
        self.files, self.steps, self.web, self.held = {}, [], web, ExitStack()
        self.conditions = {"PUT": "honoured", "DELETE": "honoured"}
        self.store = Store.open("s3://bucket")
        web.hooks.append(self.answer)

    def before(self, method, step, path=MARKER):
        """Take a step before the next such request. A reply that it gives is sent in the request's place."""
        self.steps.append((method, path, step))

    def put(self, mark):
        self.files[MARKER] = json.dumps(mark).encode()

    def answer(self, request):
        if due := next((s for s in self.steps if s[:2] == (request.method, request.path)), None):
            self.steps.remove(due)
            if isinstance(reply := due[2](), tuple | str):
                return reply
        return self.serve(request)

    def serve(self, request):
        if "list-type" in request.query:
            return 200, "<ListBucketResult><KeyCount>0</KeyCount></ListBucketResult>"
        held = self.files.get(request.path)
        etag = held and f'"{hashlib.md5(held).hexdigest()}"'
        absent, match = map(request.headers.get, ("If-None-Match", "If-Match"))
        if (absent or match) and (treated := self.conditions[request.method]) != "ignored":
            if treated == "not implemented":
                return refusal(501, "NotImplemented")
            if held and (absent or match != etag):
                return refusal(412, "PreconditionFailed")
        if request.method == "PUT":
            self.files[request.path] = json.dumps(request.body).encode()
            return 200, ""
        if request.method == "DELETE":
            self.files.pop(request.path, None)
            return 204, ""
        return (200, held, {"ETag": etag}) if held else refusal(404, "NoSuchKey")


@pytest.fixture
def bucket(web, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", web.url)
    s3fs.S3FileSystem.clear_instance_cache()
    # A rival's lock that was left to the collector would wait for a server that has gone.
    with (bucket := Bucket(web)).held:
        yield bucket
    s3fs.S3FileSystem.clear_instance_cache()


class Rival:
    """Another writer, who keeps the lock if it gets it."""

    def __init__(self, bucket):
        self.store, self.holds, self.stack = bucket.store, None, bucket.held

    def tries(self, lapse_s=60):
        self.holds = self.stack.enter_context(try_lock(self.store, "a", lapse_s))


def test_a_write_that_collided_is_repeated_with_its_condition(bucket):
    rivals = {"time": time.time()}
    bucket.before("PUT", lambda: refusal(409, "ConditionalRequestConflict"))
    bucket.before("PUT", lambda: bucket.put(rivals))
    with try_lock(bucket.store, "a") as is_ours:
        assert not is_ours
    assert json.loads(bucket.files[MARKER]) == rivals

    bucket.files.clear()
    bucket.before("PUT", lambda: refusal(409, "ConditionalRequestConflict"))
    bucket.before("DELETE", lambda: refusal(409, "ConditionalRequestConflict"))
    with try_lock(bucket.store, "a") as is_ours:
        assert is_ours and MARKER in bucket.files
    assert not bucket.files


@pytest.mark.parametrize("reply", [(412, "PreconditionFailed"), (403, "AccessDenied"), (400, "BadRequest")])
def test_no_other_refusal_leads_to_a_write_without_the_condition(bucket, reply):
    bucket.before("PUT", lambda: refusal(*reply))
    if reply[0] == 412:  # Its holder has let go since.
        assert not bucket.store.create_json("a.claim", {})
    else:
        with pytest.raises(StorageError, match=reply[1]):
            bucket.store.create_json("a.claim", {})
    assert not bucket.files


def test_a_server_without_conditions_still_has_locks(bucket):
    bucket.conditions = dict.fromkeys(bucket.conditions, "not implemented")
    bucket.put(DEAD)
    with try_lock(bucket.store, "a") as first, try_lock(bucket.store, "a") as second:
        assert (first, second) == (True, False)
    assert not bucket.files


@pytest.mark.parametrize("deletes", ["honoured", "ignored", "not implemented"])
@pytest.mark.parametrize("turn", range(11))
def test_a_lapsed_lock_goes_to_one_of_two_takers(bucket, web, deletes, turn):
    """The rival does all of its taking before one of our requests, each in turn."""
    bucket.conditions["DELETE"] = deletes
    bucket.put(DEAD)
    rival, taker = Rival(bucket), Rival(bucket)
    web.hooks.insert(0, lambda _: rival.tries() if len(web.requests) == turn + 1 else None)
    taker.tries()
    assert sorted([taker.holds, rival.holds]) == [False, True]


@pytest.mark.parametrize("deletes", ["honoured", "ignored"])
@pytest.mark.parametrize("turn", range(5))
def test_a_holder_who_is_late_does_not_release_its_successors_lock(bucket, web, deletes, turn):
    bucket.conditions["DELETE"] = deletes
    rival = Rival(bucket)
    with try_lock(bucket.store, "a", 0.01) as is_ours:
        assert is_ours
        time.sleep(0.02)
        web.requests.clear()
        web.hooks.insert(0, lambda _: rival.tries(0.01) if len(web.requests) == turn + 1 else None)
    assert rival.holds is not None and rival.holds == (MARKER in bucket.files)
    assert rival.holds or turn


def test_requests_that_are_sent_twice_lose_no_lock(bucket, web):
    rival = Rival(bucket)

    def unanswered(then=lambda: None):
        bucket.serve(web.requests[-1])
        then()
        return CUT

    bucket.before("PUT", unanswered)
    bucket.before("DELETE", lambda: unanswered(rival.tries))
    with try_lock(bucket.store, "a") as is_ours:
        assert is_ours
    assert rival.holds and MARKER in bucket.files


def test_a_taker_who_died_while_taking_does_not_block_the_lock_for_good(bucket):
    bucket.put(DEAD)
    bucket.files[f"{MARKER}.1.0"] = b'{"time": 2.0}'
    with try_lock(bucket.store, "a") as is_ours:
        assert is_ours
    assert not bucket.files


def test_a_crowd_at_a_lapsed_marker_has_one_winner_and_leaves_nothing(place, monkeypatch):
    monkeypatch.setattr(locks, "_HAS_LOCKS", False)  # As on Windows.
    store, together = Store.open(place[2]), threading.Barrier(8, timeout=60)

    def take(_):
        together.wait()
        with try_lock(store, "a") as is_ours:
            together.wait()
            return is_ours

    for _ in range(3):
        store.write_json("a.claim", DEAD)
        assert sum(in_threads(take, range(8), size=8)) == 1
        assert not store.listing()
