"""A server for a built STAC Browser, pointed at one catalog. The container image holds the build.

uvicorn --factory burnsev.service.browser:create_app
"""

import json
import os

from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles


def create_app() -> Starlette:
    """Make the application from the BURNSEV_BROWSER_* environment variables."""
    catalog = os.environ["BURNSEV_BROWSER_CATALOG"]
    tiles, credit = (os.environ.get(f"BURNSEV_BROWSER_{name}") for name in ("TILES", "TILES_CREDIT"))
    settings = {
        "STAC_BROWSER_CONFIG": {
            "catalogUrl": catalog,
            "catalogTitle": "Burn severity",
            "allowExternalAccess": False,
        },
        "BASEMAPS": [{"is": "XYZ", "title": "Base map", "url": tiles, "attributions": credit}]
        if tiles
        else [],
    }
    script = Response(f"Object.assign(window, {json.dumps(settings)});", media_type="text/javascript")
    files = StaticFiles(directory=os.environ.get("BURNSEV_BROWSER_FOLDER", "/opt/stac-browser"), html=True)
    return Starlette(routes=[Route("/config.js", lambda _: script), Mount("/", files)])
