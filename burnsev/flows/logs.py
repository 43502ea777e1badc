"""Logs as one JSON object a line, from every process of the service."""

import json
import logging
import os
from datetime import UTC, datetime
from pathlib import Path

from burnsev.errors import redact


class JsonLines(logging.Formatter):
    """A formatter that writes a record as one line of JSON, without the secrets in its URLs."""

    def format(self, record: logging.LogRecord) -> str:
        """Give the record as JSON, leaving out empty fields."""
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": redact(record.getMessage()),
            "flow": getattr(record, "flow_name", None),
            "run": getattr(record, "flow_run_id", None) or os.environ.get("PREFECT__FLOW_RUN_ID"),
            "traceback": record.exc_info and redact(self.formatException(record.exc_info)),
            **getattr(record, "fields", {}),
        }
        return json.dumps({key: value for key, value in entry.items() if value}, default=str)


def configure() -> None:
    """Send all logs to standard error as JSON, and turn off Prefect's telemetry by default.

    Prefect reads these variables when it is first imported, here and in each process that it starts.
    """
    defaults = {
        "PREFECT_LOGGING_CONFIG_PATH": str(Path(__file__).with_name("logging.yml")),
        # An agency's service should tell no third party that it runs.
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
        "DO_NOT_TRACK": "1",
    }
    for name, value in defaults.items():
        os.environ.setdefault(name, value)
    # Prefect leaves a root handler that it finds, and this one also serves until Prefect is imported.
    handler, own = logging.StreamHandler(), logging.getLogger("burnsev")
    handler.setFormatter(JsonLines())
    logging.root.addHandler(handler)
    own.handlers.clear()
    own.setLevel(min(own.getEffectiveLevel(), logging.INFO))
