version: 1
disable_existing_loggers: false
formatters:
  json:
    (): burnsev.flows.logs.JsonLines
handlers:
  console:
    class: logging.StreamHandler
    formatter: json
    stream: ext://sys.stderr
  api:
    class: prefect.logging.handlers.APILogHandler
loggers:
  burnsev:
    level: INFO
  prefect:
    level: "${PREFECT_LOGGING_LEVEL}"
  prefect.extra:
    level: "${PREFECT_LOGGING_LEVEL}"
    handlers: [api]
    propagate: false
  prefect.flow_runs:
    handlers: [api]
  prefect.task_runs:
    handlers: [api]
  prefect.server:
    level: "${PREFECT_SERVER_LOGGING_LEVEL}"
  prefect._internal:
    level: "${PREFECT_INTERNAL_LOGGING_LEVEL}"
  uvicorn:
    level: "${PREFECT_SERVER_LOGGING_LEVEL}"
  # Its warnings of retries would hold a webhook's whole address.
  urllib3:
    level: ERROR
root:
  level: WARNING
  handlers: [console]
