apiVersion: v2
name: burnsev
description: Watches a region for wildfires, and publishes how badly each one burned.
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.27.0-0"
keywords: [wildfire, burn-severity, stac, dask, prefect]
