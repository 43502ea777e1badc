# The whole service on one machine, for trying it. Ports open on loopback only.
#   BURNSEV_PASSWORD=... docker compose -f docker/compose.yaml up --build
name: burnsev

x-burnsev: &burnsev
  image: burnsev
  pull_policy: never
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: [no-new-privileges:true]

x-bucket: &bucket
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_ACCESS_KEY_ID: burnsev
  AWS_SECRET_ACCESS_KEY: ${BURNSEV_PASSWORD:?Choose a password of letters and digits}
  AWS_DEFAULT_REGION: us-east-1

x-pgstac: &pgstac
  PGHOST: postgres
  PGPORT: "5432"
  PGUSER: postgres
  PGPASSWORD: ${BURNSEV_PASSWORD}
  PGDATABASE: stac

services:
  service:
    <<: *burnsev
    build: { context: .., dockerfile: docker/Dockerfile }
    command: [burnsev, service, --config, /etc/burnsev/service.yaml]
    environment:
      <<: *bucket
      PREFECT_API_URL: http://prefect:4200/api
      FIRMS_MAP_KEY:
      BURNSEV_WEBHOOK_URL:
    volumes: ["./service.yaml:/etc/burnsev/service.yaml:ro"]
    stop_grace_period: 1m
    depends_on:
      bucket: { condition: service_completed_successfully }
      prefect: { condition: service_started }
      scheduler: { condition: service_started }
      stac-api: { condition: service_started }

  portal:
    <<: *burnsev
    command: [burnsev, serve, "s3://products", --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *bucket
      PREFECT_API_URL: http://prefect:4200/api
      BURNSEV_PORTAL_DATABASE: postgresql://postgres:${BURNSEV_PASSWORD}@postgres/portal
      BURNSEV_PORTAL_PUBLIC_URL: http://localhost:8000
      BURNSEV_PORTAL_SERVICE: portugal # The name in service.yaml.
      BURNSEV_PORTAL_GUESTS: download
      BURNSEV_PORTAL_METRICS_PORT: "9090"
      BURNSEV_PORTAL_SMTP:
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
    depends_on:
      bucket: { condition: service_completed_successfully }
      postgres: { condition: service_healthy }

  prefect:
    <<: *burnsev
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://postgres:${BURNSEV_PASSWORD}@postgres/prefect
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: { condition: service_healthy }

  scheduler:
    <<: *burnsev
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786"]

  worker:
    <<: *burnsev
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "2", --memory-limit, 4GiB]
    environment:
      <<: *bucket
      PREFECT_API_URL: http://prefect:4200/api
    deploy: { replicas: 2 }

  postgres:
    image: postgis/postgis:15-3.5
    platform: linux/amd64 # It has no other. An Arm machine emulates it.
    restart: unless-stopped
    environment:
      POSTGRES_PASSWORD: ${BURNSEV_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql/data
      # In place of the image's own scripts: pgstac adds PostGIS itself.
      - ../helm/burnsev/databases:/docker-entrypoint-initdb.d:ro
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1]
      interval: 3s
      retries: 40

  pgstac-migrate:
    <<: *burnsev
    restart: on-failure
    command: [pypgstac, migrate]
    environment: *pgstac
    depends_on:
      postgres: { condition: service_healthy }

  stac-api:
    <<: *burnsev
    command: [uvicorn, --factory, "stac_fastapi.pgstac.app:create_app", --host, 0.0.0.0, --port, "8081"]
    environment:
      <<: *pgstac
      ENABLE_TRANSACTIONS_EXTENSIONS: "true"
    ports: ["127.0.0.1:8081:8081"]
    depends_on:
      pgstac-migrate: { condition: service_completed_successfully }

  browser:
    <<: *burnsev
    command: [uvicorn, --factory, "burnsev.service.browser:create_app", --host, 0.0.0.0, --port, "8080"]
    environment:
      BURNSEV_BROWSER_CATALOG: http://localhost:8081/
      BURNSEV_BROWSER_TILES: https://tile.openstreetmap.org/{z}/{x}/{y}.png
      BURNSEV_BROWSER_TILES_CREDIT: © OpenStreetMap contributors
    ports: ["127.0.0.1:8080:8080"]

  s3:
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    command: [server, -dir=/data, -s3, -master.telemetry=false, -master.volumeSizeLimitMB=1024, -volume.max=0]
    environment: *bucket
    volumes: ["s3:/data"]
    ports: ["127.0.0.1:8333:8333"]

  bucket:
    <<: *burnsev
    restart: on-failure
    command: [python, /make_bucket.py, products]
    environment: *bucket
    volumes: ["./make_bucket.py:/make_bucket.py:ro"]
    depends_on: [s3]

volumes:
  postgres:
  s3:
