# Every wildfire of 40 ha or more in and around California, from the interagency perimeters.
name: california
out: products/california # or s3://bucket/prefix
region: [-124.5, 32.5, -114.1, 42.0]
min_area_ha: 40
prescribed: false # The feed lists prescribed burns too.

watch:
  sources: [wfigs]
  cron: "*/30 * * * *"
  days: 120 # Large fires are still redrawn months after they begin.

products:
  # Soon after containment, in the classes that erosion teams use.
  - name: rapid
    sensor: sentinel-2
    settings: { classes: barc, post_days: 20 }
  - sensor: landsat
    settings: { classes: miller-thode }

mature:
  cron: "40 */3 * * *"

backfill:
  sources: [wfigs]
  first_year: 2021
  cron: "0 9 * * 0"
  concurrency: 4
