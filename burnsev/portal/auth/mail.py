"""The portal's email, sent over SMTP."""

import logging
import smtplib
import ssl
from collections.abc import Callable
from email.message import EmailMessage
from email.utils import formatdate, make_msgid, parseaddr
from urllib.parse import unquote, urlsplit

from burnsev.errors import reason
from burnsev.portal.language.words import LANGUAGES, Words
from burnsev.portal.settings import PortalSettings, is_loopback

log = logging.getLogger(__name__)

_TIMEOUT_S = 20


def notify(settings: PortalSettings, to: str, text: Callable[[Words], str], link: str) -> None:
    """Email a sentence and a link, if the portal sends email. It is written in every language."""
    if settings.smtp:
        lines = [text(Words(language)) for language in LANGUAGES]
        send(settings, to, f"burnsev: {lines[0]}", "\n\n".join((*lines, settings.address + link)))


def send(settings: PortalSettings, to: str, subject: str, body: str) -> bool:
    """Send an email, and tell whether the server took it."""
    message = EmailMessage()
    message["From"], message["To"], message["Subject"] = settings.mail_from, to, subject
    message["Date"] = formatdate()
    message["Message-ID"] = make_msgid(domain=settings.mail_from.rpartition("@")[2].strip(">"))
    message.set_content(body)
    return _with_server(settings, lambda server: server.send_message(message))


def is_up(settings: PortalSettings) -> bool:
    """Tell whether the server would take mail from us, without sending any."""

    def begin(server: smtplib.SMTP) -> None:
        server.ehlo_or_helo_if_needed()
        status, text = server.mail(parseaddr(settings.mail_from)[1])
        if status != 250:
            raise smtplib.SMTPResponseException(status, text)

    return _with_server(settings, begin)


def _with_server(settings: PortalSettings, act: Callable[[smtplib.SMTP], object]) -> bool:
    """Log in and act, and tell whether that worked. Only smtp+plain crosses the network in clear."""
    url, trust = urlsplit(settings.smtp or ""), ssl.create_default_context()
    host, own_name = url.hostname or "", urlsplit(settings.address).hostname
    try:
        with (
            smtplib.SMTP_SSL(host, url.port or 465, own_name, timeout=_TIMEOUT_S, context=trust)
            if url.scheme == "smtps"
            else smtplib.SMTP(host, url.port or 587, own_name, _TIMEOUT_S)
        ) as server:
            server.ehlo_or_helo_if_needed()
            if url.scheme == "smtp" and not is_loopback(host):
                server.starttls(context=trust)
            elif url.scheme == "smtp" and server.has_extn("starttls"):
                # It may insist on TLS. Nothing leaves the machine, and its certificate is often its own.
                trust.check_hostname, trust.verify_mode = False, ssl.CERT_NONE
                server.starttls(context=trust)
            if url.username:
                server.login(unquote(url.username), unquote(url.password or ""))
            act(server)
    except (OSError, ValueError) as error:
        log.error("Cannot send mail through %s: %s. Check the setting smtp.", host, reason(error))
        return False
    return True
