"""The outbox of a service: alerts, and what an operator has changed. Nothing leaves it until it is
delivered.
"""

import hashlib
import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Literal

from burnsev.errors import AnnouncementError, BurnsevError
from burnsev.io.locks import try_lock
from burnsev.jobs.outcome import explained
from burnsev.products.product import Document
from burnsev.service.announcing import Announcer
from burnsev.service.config import ServiceConfig, in_config_terms
from burnsev.service.ledger import Ledger

log = logging.getLogger(__name__)

Trouble = Literal["failed", "waiting", "kept", "silent", "dropped"]

_SENDING_LAPSE_S = 600
_MOST_LINES = 50


class Alerts:
    """The troubles that a service has reported. Each is reported once, and again only after it has
    cleared.
    """

    def __init__(self, config: ServiceConfig) -> None:
        self._store = Ledger(config.root, config.name).store
        self._listeners = ["webhook"] * bool(config.webhook) + ["notify"] * bool(config.alerts.notify)

    @cached_property
    def _reported(self) -> set[str]:
        return set((self._store / "alerts").listing()) if self._listeners else set()

    def report(self, trouble: Trouble, subject: str, message: str, fire_id: str | None = None) -> None:
        """Put an alert in the outbox, unless this subject's trouble is known."""
        if self._listeners and (file := _file(trouble, subject)) not in self._reported:
            alert = {
                "event": f"burnsev.alert.{trouble}",
                "id": uuid.uuid4().hex[:16],
                "fire_id": fire_id,
                "message": in_config_terms(message),
            }
            self._store.write_json(f"news/{file}", {"alert": alert, "to": self._listeners})
            self._store.write_json(f"alerts/{file}", alert)
            self._reported.add(file)

    def clear(self, subject: str, *troubles: Trouble) -> None:
        """Note that a subject's troubles are over."""
        for file in {_file(trouble, subject) for trouble in troubles} & self._reported:
            self._store.delete(f"alerts/{file}")
            self._reported.discard(file)


def _file(trouble: Trouble, subject: str) -> str:
    return f"{trouble}-{hashlib.sha256(subject.encode(errors='replace')).hexdigest()[:16]}.json"


@contextmanager
def reporting_failure(config: ServiceConfig, flow: str) -> Iterator[None]:
    """Raise an alert if a whole run fails, as it does when the catalog or the cluster is down."""
    try:
        yield
    except Exception as error:
        with suppress(BurnsevError):  # The run's own error says more.
            Alerts(config).report("failed", f"flow {flow}", f"The {flow} run failed. {explained(error)}")
            deliver(config)
        raise
    Alerts(config).clear(f"flow {flow}", "failed")


def finish_announcing(announcer: Announcer, alerts: Alerts) -> list[BurnsevError]:
    """End a run: report a STAC API that is down, empty the outbox, and give the listeners' errors."""
    if error := announcer.failures.get("stac_api"):
        alerts.report("failed", "stac_api", str(error))
    elif announcer.has_registered:
        alerts.clear("stac_api", "failed")
    undelivered = deliver(announcer.config)
    return list(announcer.failures.values()) or undelivered


def deliver(config: ServiceConfig) -> list[BurnsevError]:
    """Empty the outbox as far as the listeners answer, and give the errors of those that do not."""
    outbox = Ledger(config.root, config.name).store / "news"
    if not (files := sorted(name for name in outbox.listing() if name.endswith(".json"))):
        return []
    with try_lock(outbox, "sending", _SENDING_LAPSE_S) as is_ours, Announcer(config) as announcer:
        news = {file: each for file in files if is_ours and (each := outbox.read_json(file))}

        def delivered(file: str, listener: str) -> None:
            news[file]["to"].remove(listener)
            outbox.write_json(file, news[file])

        for file, each in news.items():
            if "products" in each:
                each["to"] = [product for product in each["products"] if not announcer.announce(*product)]
            elif "webhook" in each["to"] and "webhook" not in announcer.failures:
                try:
                    if config.webhook:
                        announcer.post(each["alert"])
                    delivered(file, "webhook")
                except AnnouncementError as error:
                    announcer.failures["webhook"] = error
        # People get one message, however many fires an outage has hit.
        if unsent := [file for file, each in news.items() if "notify" in each["to"]]:
            try:
                _notify(config, [news[file]["alert"] for file in unsent])
                for file in unsent:
                    delivered(file, "notify")
            except AnnouncementError as error:
                announcer.failures["notify"] = error
        for file in (file for file, each in news.items() if not each["to"]):
            outbox.delete(file)
    return list(announcer.failures.values())


def _notify(config: ServiceConfig, alerts: list[Document]) -> None:
    if not config.alerts.notify:
        return
    from apprise import Apprise, NotifyFormat, NotifyType

    lines = [alert["message"] for alert in alerts[:_MOST_LINES]]
    lines += ["`burnsev status` lists the rest."] * (len(alerts) > _MOST_LINES)
    title = f"burnsev {config.name}: {len(alerts)} alert{'s' * (len(alerts) > 1)}"
    people = Apprise([address.get_secret_value() for address in config.alerts.notify])
    if not people.notify("\n\n".join(lines), title, NotifyType.WARNING, NotifyFormat.TEXT):
        raise AnnouncementError(
            "An alert did not reach every address of alerts.notify",
            "Check them. It is tried again at the next run.",
        )
