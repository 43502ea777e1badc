# Built from docker/Dockerfile. The tag defaults to the chart's appVersion.
image:
  repository: burnsev
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# The service's config: docs/how-to/service.md. The chart adds `dask` and `stac_api`.
config:
  name: burnsev
  out: s3://burnsev-products
  # Where browsers reach `out`. The STAC API needs it.
  public_url: ""
  watch:
    sources: []

# Existing Secrets, whose keys become variables of the worker, the Dask workers and the portal:
# FIRMS_MAP_KEY, BURNSEV_WEBHOOK_URL, BURNSEV_PORTAL_SMTP, EARTHDATA_TOKEN, PREFECT_API_KEY, AWS_SECRET_ACCESS_KEY.
secrets: []
# Variables that are no secret, such as AWS_DEFAULT_REGION or AWS_ENDPOINT_URL.
env: {}

# Of the accounts that reach the bucket: RELEASE-worker, -dask and -portal. On EKS: eks.amazonaws.com/role-arn.
serviceAccount:
  annotations: {}

# Registers the deployments, and runs their flows.
worker:
  resources:
    requests: { cpu: 500m, memory: 2Gi }
    limits: { cpu: "2", memory: 4Gi }
  scratch: 20Gi

dask:
  # With 0, the first task of a run waits for a worker to start.
  minWorkers: 1
  maxWorkers: 10
  threads: 2
  resources:
    requests: { cpu: "2", memory: 4Gi }
    limits: { cpu: "2", memory: 4Gi }
  scratch: 20Gi
  nodeSelector: {}
  tolerations: []
  scheduler:
    resources:
      requests: { cpu: 250m, memory: 1Gi }
      limits: { cpu: "1", memory: 2Gi }
  # The operator asks the scheduler how many workers it wants, so the network policy lets it in.
  operatorNamespace: dask-operator

prefect:
  # The API of a Prefect server or of Prefect Cloud. Without it, the chart runs a server.
  externalUrl: ""
  resources:
    requests: { cpu: 250m, memory: 512Mi }
    limits: { cpu: "1", memory: 1Gi }

# Holds the databases `prefect`, `stac` and `portal`.
postgres:
  # An existing Secret with the key `password`, of letters and digits.
  secret: burnsev-postgres
  # A server of your own, with PostGIS and those databases. Without it, the chart runs one.
  externalHost: ""
  port: 5432
  user: postgres
  # This image is for amd64 only. On Arm, name another with PostGIS, and empty the selector with null.
  image: postgis/postgis:15-3.5
  nodeSelector: { kubernetes.io/arch: amd64 }
  storage: 10Gi
  storageClass: ""
  resources:
    requests: { cpu: 250m, memory: 512Mi }
    limits: { cpu: "1", memory: 2Gi }

# docs/how-to/hosting.md. Managers' runs go to the worker, through Prefect.
portal:
  enabled: false
  host: "" # For the Ingress. Without it, use `kubectl port-forward`.
  # Such as guests: none, or registration: closed. Give each value in quotes.
  settings: {}
  resources:
    requests: { cpu: 250m, memory: 768Mi }
    limits: { cpu: "2", memory: 2Gi }
  # An upload waits here until it is checked.
  scratch: 5Gi

# A read-only API for everyone, and a second one that only the worker can reach, for writing.
stacApi:
  enabled: false
  host: "" # For the Ingress.
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { cpu: "1", memory: 512Mi }

# It opens the STAC API if that has a host, and otherwise the static catalog at config.public_url.
browser:
  enabled: false
  host: ""
  tiles: https://tile.openstreetmap.org/{z}/{x}/{y}.png
  tilesCredit: © OpenStreetMap contributors
  resources:
    requests: { cpu: 20m, memory: 64Mi }
    limits: { cpu: 500m, memory: 256Mi }

ingress:
  className: ""
  annotations: {}
  tlsSecret: ""

networkPolicy:
  enabled: true
  # NetworkPolicy peers that may reach Prefect too, such as a system that posts fire events.
  prefectPeers: []
