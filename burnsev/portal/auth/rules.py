"""Who may use each route. A route that has no rule here is closed to all."""

from enum import Enum, auto

from burnsev.portal.settings import PortalSettings


class Need(Enum):
    """A kind of permission that a route requires."""

    NOTHING = auto()
    VIEW = auto()
    DOWNLOAD = auto()
    ACCOUNT = auto()
    MANAGE = auto()
    ADMINISTER = auto()
    MONITOR = auto()


_ROUTES = {
    Need.NOTHING: """
        GET /healthz
        GET /start
        GET /login
        POST /login
        GET /register
        POST /register
        GET /confirm
        POST /confirm
        GET /forgot
        POST /forgot
        GET /reset
        POST /reset
    """,
    Need.VIEW: """
        GET /
        GET /fires.geojson
        GET /fires/maps
        GET /places
        GET /places.geojson
        GET /archive
        GET /archive/history/{name}/report
        GET /maps/{group}/{name}/report
        GET /maps/{group}/{name}
        GET /maps/{group}/{name}/legend/{layer}
        GET /maps/{group}/{name}/values
        GET /maps/{group}/{name}/plots/{number}.svg
        GET /tiles/{group}/{name}/{layer}/{z}/{x}/{y}.png
        GET /assets/{collection}/{name}/{revision}/report.html
        GET /assets/{collection}/{name}/{revision}/thumbnail.png
        GET /maps/{group}/{name}/outline.geojson
        GET /products
        GET /products/{product}
        GET /products/{product}/files/{name}
        GET /stac
        GET /stac/
        GET /stac/api
        GET /stac/api.html
        GET /stac/conformance
        GET /stac/queryables
        GET /stac/search
        POST /stac/search
        GET /stac/collections
        GET /stac/collections/{collection_id}
        GET /stac/collections/{collection_id}/queryables
        GET /stac/collections/{collection_id}/items
        GET /stac/collections/{collection_id}/items/{item_id}
        GET /stac/extension/v1.0.0/schema.json
        GET /stac/items.parquet
        GET /stac/_mgmt/ping
        GET /stac/_mgmt/health
    """,
    Need.DOWNLOAD: """
        GET /assets/{collection}/{name}/{revision}/{file:path}
        GET /products/{product}/download/{file}
        GET /download
        GET /maps/{group}/{name}/layers/{layer}.tif
        GET /maps/{group}/{name}/export/{kind}
        GET /archive/fires.{suffix}
        GET /archive/history/{name}/files/{file}
    """,
    Need.ACCOUNT: """
        POST /logout
        GET /account
        POST /account/password
        POST /account/keys
        POST /account/keys/revoke
    """,
    Need.MANAGE: """
        POST /products
        POST /products/{product}/files
        POST /products/{product}/delete
        GET /products/{product}/problems
        GET /runs
        POST /runs
        POST /runs/outline
        GET /runs/{number}
        POST /runs/{number}/again
        POST /runs/{number}/cancel
        GET /desk
        GET /desk/fire
        POST /desk/approve
        POST /desk/reject
        POST /desk/withdraw
        POST /desk/restore
        POST /desk/merge
        GET /desk/maps/{group}/{name}
        GET /desk/maps/{group}/{name}/legend/{layer}
        GET /desk/maps/{group}/{name}/values
        GET /desk/maps/{group}/{name}/plots/{number}.svg
        GET /desk/maps/{group}/{name}/outline.geojson
        GET /desk/maps/{group}/{name}/report
        GET /desk/tiles/{group}/{name}/{layer}/{z}/{x}/{y}.png
        GET /maps/{group}/{name}/classes
        POST /maps/{group}/{name}/classes
        GET /maps/{group}/{name}/classes/areas
        GET /maps/{group}/{name}/classes/tiles/{z}/{x}/{y}.png
        POST /maps/{group}/{name}/classes/fit
        POST /maps/{group}/{name}/classes/delete
        GET /maps/{group}/{name}/zones
        GET /maps/{group}/{name}/zones.{suffix}
        POST /maps/{group}/{name}/zones
        POST /maps/{group}/{name}/zones/delete
        GET /maps/{group}/{name}/field
        POST /maps/{group}/{name}/field/points
        POST /maps/{group}/{name}/field/basins
        POST /maps/{group}/{name}/field/sheet
        POST /archive/mosaics
        POST /archive/history
    """,
    Need.ADMINISTER: """
        GET /users
        POST /users
        POST /users/roles
        POST /users/{number}
    """,
    Need.MONITOR: "GET /metrics",
}
RULES = {line.strip(): need for need, lines in _ROUTES.items() for line in lines.strip().splitlines()}


def least_role(need: Need, settings: PortalSettings) -> str:
    """Give the lowest role that meets a need under these settings."""
    return {
        Need.NOTHING: "guest",
        Need.VIEW: "consult" if settings.guests_may == "none" else "guest",
        Need.DOWNLOAD: "guest" if settings.guests_may == "download" else "consult",
        Need.ACCOUNT: "guest",
        Need.MANAGE: "manager",
        Need.ADMINISTER: "admin",
        Need.MONITOR: "guest" if settings.is_private else "admin",
    }[need]
