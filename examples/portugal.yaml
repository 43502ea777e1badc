# Every fire of 30 ha or more in mainland Portugal, as EFFIS outlines it.
name: portugal
out: products/portugal # or s3://bucket/prefix
region: [-9.6, 36.9, -6.1, 42.2]
country: PT
min_area_ha: 30

watch:
  sources: [effis]

products:
  - sensor: sentinel-2
    settings: { classes: effis }
  # The same ground a year on, which shows what has died and what has sprouted.
  - name: year-after
    sensor: sentinel-2
    settings: { classes: effis, post_delay_days: 305 }

backfill:
  sources: [effis]
  first_year: 2017
