"""burnsev's flows, for deployments of your own, such as `prefect deploy flows/entrypoints.py:backfill`.

Each reads the service's config from the path in BURNSEV_SERVICE_CONFIG.
docs/how-to/service.md describes them.
"""

from burnsev.flows.fires import backfill, burned_area, map_fire, mature, mosev, watch

__all__ = ["backfill", "burned_area", "map_fire", "mature", "mosev", "watch"]
