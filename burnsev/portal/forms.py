"""What holds for every form: it has its effect once, and a refused one comes back filled in."""

import asyncio
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import quote, unquote

from cachetools import TTLCache
from fastapi import Request, Response
from starlette.datastructures import FormData
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from burnsev.portal.refusal import Refusal

SIGNING = ("/login", "/register", "/confirm", "/forgot", "/reset")  # These answer even a program with a page.
# The page that each route's form stands on.
PAGES = {
    **{route: route for route in SIGNING},
    **dict.fromkeys(("/logout", "/account/password", "/account/keys", "/account/keys/revoke"), "/account"),
    **dict.fromkeys(("/users", "/users/roles", "/users/{number}"), "/users"),
    "/products": "/products",
    **dict.fromkeys(("/products/{product}/files", "/products/{product}/delete"), "/products/{product}"),
    **dict.fromkeys(("/runs", "/runs/outline"), "/runs"),
    **dict.fromkeys(("/runs/{number}/again", "/runs/{number}/cancel"), "/runs/{number}"),
    **{f"/desk/{verb}": "/desk/fire" for verb in ("approve", "reject", "withdraw", "restore", "merge")},
    **{
        f"/maps/{{group}}/{{name}}/{page}{verb}": f"/maps/{{group}}/{{name}}/{page}"
        for page, verbs in (
            ("classes", ("", "/fit", "/delete")),
            ("zones", ("", "/delete")),
            ("field", ("/points", "/basins", "/sheet")),
        )
        for verb in verbs
    },
    **dict.fromkeys(("/archive/mosaics", "/archive/history"), "/archive"),
}

_REMEMBERED, _REMEMBERED_S = 10_000, 600

Headers = list[tuple[bytes, bytes]]


def page_of(request: Request) -> str | None:
    """Give the address of the page whose form goes where a request went, if there is one."""
    if not (page := PAGES.get(getattr(request.scope.get("route"), "path", ""))):
        return None
    parts = {name: quote(str(value), safe="") for name, value in request.path_params.items()}
    return f"{page.format(**parts)}?{request.url.query}".rstrip("?")


@dataclass(frozen=True)
class Refused:
    """Why a form was refused, and the text that was typed into it."""

    refusal: Refusal
    typed: Mapping[str, str]


class FormAgain(Response):
    """The page at `address`, served as if the visitor had asked for it, with their refused form in it."""

    def __init__(self, address: str, refusal: Refusal, form: FormData) -> None:
        super().__init__()
        typed = {name: value for name, value in form.items() if isinstance(value, str)}
        self.address, self.refused = address, Refused(refusal, typed)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path, _, query = self.address.partition("?")
        kept = "type", "asgi", "http_version", "scheme", "server", "client", "root_path"
        inner = {key: scope[key] for key in kept if key in scope} | {
            "method": "GET",
            "path": unquote(path),
            "raw_path": path.encode(),
            "query_string": query.encode(),
            "headers": [pair for pair in scope["headers"] if not pair[0].startswith(b"content-")],
            "state": {"refused": self.refused},
        }
        await scope["app"](inner, receive, send)


class Repeated(Exception):
    """A form came that has already had its effect. `headers` are those of the redirect that answered it."""

    def __init__(self, headers: Headers) -> None:
        self.reply = Response(status_code=303)
        self.reply.raw_headers = list(headers)


class Once:
    """Middleware that remembers the redirect that answered each form, for when a form comes twice.

    A unique key in the database cannot do this, since a redirect may carry a secret that is never stored.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app = app
        self._replies: TTLCache[str, asyncio.Future[Headers | None]] = TTLCache(_REMEMBERED, _REMEMBERED_S)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST":
            return await self.app(scope, receive, send)
        reply: asyncio.Future[Headers | None] = asyncio.get_running_loop().create_future()

        async def claim(form: FormData) -> None:
            """Raise Repeated if the same form went through. Wait for it, if it is still on its way."""
            fields = [(k, v if isinstance(v, str) else (v.filename, v.size)) for k, v in form.multi_items()]
            key = hashlib.sha256(ascii((scope["path"], scope["query_string"], fields)).encode()).hexdigest()
            while earlier := self._replies.get(key):
                if headers := await asyncio.shield(earlier):
                    raise Repeated(headers)
                if self._replies.get(key) is earlier:  # It was refused, so this one has its own try.
                    break
            self._replies[key] = reply

        async def sent(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] == 303:
                reply.set_result(list(message["headers"]))
            await send(message)

        scope.setdefault("state", {})["claim_form"] = claim
        try:
            await self.app(scope, receive, sent)
        finally:
            if not reply.done():
                reply.set_result(None)
