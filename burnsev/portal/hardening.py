"""The protections that hold for every request and reply, whatever the route."""

import re
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import HTMLResponse, PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from burnsev.notices import Notice
from burnsev.portal.library import shapes
from burnsev.portal.settings import PortalSettings, is_loopback

# For what the catalog holds. A report is drawn, but can run nothing and has no origin.
INERT = "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"

_SHARED = ("/stac", "/assets/", "/tiles/")


def _turned_away(text: str, headers: Headers) -> ASGIApp:
    """Refuse a request that must not reach the application, with a bare page for a browser."""
    if "text/html" not in headers.get("accept", ""):
        return PlainTextResponse(text, 400)
    head = '<!doctype html><meta name="viewport" content="width=device-width"><title>burnsev</title>'
    return HTMLResponse(f'{head}<h1>That did not work</h1><p>{text}</p><p><a href="/">burnsev</a></p>', 400)


class Hardening:
    """Middleware that checks a request's host and size, and adds security and CORS headers."""

    def __init__(self, app: ASGIApp, settings: PortalSettings) -> None:
        self.app, self.settings = app, settings
        # Never with cookies, so another site sees only what a guest or its own key may.
        self.shared = CORSMiddleware(
            app,
            allow_origins=settings.sharing_with,
            allow_methods=("GET", "HEAD", "POST"),
            allow_headers=("Authorization", "Range"),
            expose_headers=("Content-Range", "Accept-Ranges"),
        )
        maps = settings.basemap, *(each["tiles"] for each in settings.backgrounds.values())
        hosts = " ".join(dict.fromkeys("://".join(urlsplit(url)[:2]) for url in maps if url))
        self.headers = {
            "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
            f"worker-src 'self'; img-src 'self' data: blob: {hosts}; connect-src 'self' {hosts}; "
            "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "strict-origin",
            "Cache-Control": "no-store",
            **({"Strict-Transport-Security": "max-age=15552000"} if settings.has_https else {}),
        }

    def _largest_body_mb(self, path: str) -> int:
        if re.fullmatch("/products/[^/]+/files|/maps/[^/]+/[^/]+/field/(basins|sheet)", path):
            return self.settings.max_upload_mb
        return shapes.LARGEST_MB if path.startswith(("/runs", "/maps/")) else 1

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        headers, limit = Headers(scope=scope), self._largest_body_mb(scope["path"])
        too_large = HTTPException(413, Notice("too_large", limit=limit))
        left = limit * 1_000_000
        is_too_long = (length := headers.get("content-length", "")).isdigit() and int(length) > left

        async def counted() -> Message:
            nonlocal left
            message = await receive()
            if is_too_long or (left := left - len(message.get("body", b""))) < 0:
                raise too_large
            return message

        async def sent(message: Message) -> None:
            if message["type"] == "http.response.start":
                own = MutableHeaders(scope=message)
                for name, value in self.headers.items():
                    own.setdefault(name, value)
            await send(message)

        app: ASGIApp = self.shared if scope["path"].startswith(_SHARED) else self.app
        host = re.sub(r":\d+$", "", headers.get("host", "")).strip("[]")
        if self.settings.is_private and not is_loopback(host):  # A page may have pointed its own name here.
            app = _turned_away("Set public_url to reach the portal under another name.", headers)
        elif "\0" in scope["path"] or b"%00" in scope["query_string"]:
            app = _turned_away("The address has a null character.", headers)
        elif is_too_long and "text/html" not in headers.get("accept", ""):  # A browser gets its form back.
            app = PlainTextResponse(too_large.detail, 413)
        elif self.settings.public_url:
            scheme, _, public_host = self.settings.public_url.partition("://")
            scope["scheme"], MutableHeaders(scope=scope)["host"] = scheme, public_host
        return await app(scope, counted, sent)
