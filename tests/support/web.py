"""A web server on loopback that serves a folder with ranges, and misbehaves on request."""

import hashlib
import json
import re
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

import shapely

CUT = "cut the connection"


@dataclass
class Request:
    method: str
    path: str
    query: dict
    headers: dict
    body: dict


class Web:
    """Each of `hooks` sees a request first, and may answer with (status, body[, headers]) or CUT."""

    def __init__(self, folder):
        self.folder, self.hooks, self.requests = folder, [], []
        web = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def do_GET(self):
                url = urlsplit(self.path)
                body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
                request = Request(
                    self.command, unquote(url.path), dict(parse_qsl(url.query)), dict(self.headers), body
                )
                web.requests.append(request)
                reply = next(filter(None, (hook(request) for hook in (*web.hooks, web.serve_file))))
                if reply == CUT:
                    self.close_connection = True
                    return
                status, content, *headers = reply
                if not isinstance(content, bytes):
                    content = (content if isinstance(content, str) else json.dumps(content)).encode()
                self.send_response(status)
                for key, value in {"Content-Length": len(content), **(headers[0] if headers else {})}.items():
                    self.send_header(key, value)
                self.end_headers()
                self.wfile.write(b"" if self.command == "HEAD" else content)

            do_POST = do_PUT = do_DELETE = do_HEAD = do_GET

            def log_message(self, *_):
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 128

            def handle_error(self, *_):
                pass

        self.server = Server(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}"

    def __enter__(self):
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.server.shutdown()
        self.server.server_close()

    def serve_file(self, request):
        path = self.folder / request.path.lstrip("/")
        if not path.is_file():
            return 404, "no such file"
        content = path.read_bytes()
        headers = self.validators(path, content)
        if span := re.fullmatch(r"bytes=(\d+)-(\d+)", request.headers.get("Range", "")):
            first, last = int(span[1]), min(int(span[2]), len(content) - 1)
            headers |= {"Content-Range": f"bytes {first}-{last}/{len(content)}"}
            return 206, content[first : last + 1], headers
        return 200, content, headers

    def validators(self, path, content):
        """The headers by which a replaced file is known. A test may put another function here."""
        return {"ETag": f'"{hashlib.md5(content).hexdigest()}"'}

    def stac_api(self, items, largest_page=10_000):
        """A bare STAC API. Like real ones, it compares longitudes as plain numbers."""
        search = f"{self.url}/stac/search"

        def hook(request):
            if request.path.rstrip("/") == "/stac":
                links = [{"rel": "search", "href": search, "method": "POST", "type": "application/geo+json"}]
                conforms = [f"https://api.stacspec.org/v1.0.0/{part}" for part in ("core", "item-search")]
                root = {"type": "Catalog", "stac_version": "1.0.0", "id": "test", "description": "test"}
                return 200, root | {"conformsTo": conforms, "links": links}
            if request.path != "/stac/search":
                return None
            asked = request.body
            if asked["limit"] > largest_page:
                return 502, "the response is too large"
            first, last = asked.get("datetime", "0/9").split("/")
            found = [
                item
                for item in items
                if shapely.box(*asked.get("bbox", (-180, -90, 180, 90))).intersects(
                    shapely.geometry.shape(item["geometry"])
                )
                and first <= (item["properties"].get("end_datetime") or item["properties"]["datetime"])
                and last >= (item["properties"].get("start_datetime") or item["properties"]["datetime"])
                and item.get("collection") in asked.get("collections", [item.get("collection")])
            ]
            start = asked.get("token", 0)
            stop = start + asked["limit"]
            more = [{"rel": "next", "href": search, "method": "POST", "body": asked | {"token": stop}}]
            return 200, {
                "type": "FeatureCollection",
                "features": found[start:stop],
                "links": more * (stop < len(found)),
            }

        self.hooks.append(hook)
        return f"{self.url}/stac"
