"""Serves a built STAC Browser, pointed at one catalog. The container image holds the build.

uvicorn --factory burnsev.service.browser:create_app
"""

import json
import os

from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles


def create_app() -> Starlette:
    settings = {"catalogUrl": os.environ["BURNSEV_BROWSER_CATALOG"], "allowExternalAccess": False}
    script = Response(f"window.STAC_BROWSER_CONFIG = {json.dumps(settings)};", media_type="text/javascript")
    files = StaticFiles(directory=os.environ.get("BURNSEV_BROWSER_FOLDER", "/opt/stac-browser"), html=True)
    return Starlette(routes=[Route("/config.js", lambda _: script), Mount("/", files)])
