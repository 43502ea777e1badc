# The config of compose.yaml. docs/reference/settings.md describes each key.
name: portugal
region: [-9.6, 36.9, -6.1, 42.2]
country: PT
min_area_ha: 30
watch:
  sources: [effis]

out: s3://products
public_url: http://localhost:8333/products
stac_api: http://stac-api:8081
dask:
  scheduler: tcp://scheduler:8786
