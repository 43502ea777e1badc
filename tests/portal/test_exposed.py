"""The portal as an agency runs it: nginx with HTTPS, S3, PostgreSQL, Prefect, and mail with STARTTLS."""

import signal
import ssl
import threading
from contextlib import contextmanager

import pytest
import shapely
import trustme
from aiosmtpd.smtp import AuthResult
from playwright.sync_api import expect
from support import servers
from support.browser import attach, chromium, download, shows
from support.needs import program
from support.planted import POST, PRE
from support.prefect_api import Prefect
from support.region import Region, service
from support.site import PASSWORD, ended, smtp, start

from burnsev.portal.auth import mail
from burnsev.portal.settings import portal_settings

pytestmark = [
    pytest.mark.slow,
    pytest.mark.long,
    pytest.mark.filterwarnings("ignore:Session.login_data:DeprecationWarning"),
]

NGINX = """
daemon off; master_process off; pid {folder}/pid; error_log stderr;
events {{}}
http {{
  access_log off;
  {temporary}
  server {{
    listen 127.0.0.1:{port} ssl;
    ssl_certificate {folder}/host.pem; ssl_certificate_key {folder}/host.pem;
    client_max_body_size 1000m;
    location / {{ proxy_pass {portal}; proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for; }}
  }}
}}
"""


@contextmanager
def mail_server(certificate):
    """One that takes mail only after STARTTLS and a login."""
    certificate.configure_cert(context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))

    def check(_server, _session, _envelope, _mechanism, login):
        return AuthResult(success=tuple(login) == (b"portal", b"p@ss"))

    with smtp(tls_context=context, require_starttls=True, auth_required=True, authenticator=check) as inbox:
        inbox.url = inbox.url.replace("//", "//portal:p%40ss@")
        yield inbox


def test_mail_to_another_machine_needs_a_trusted_certificate(tmp_path, monkeypatch):
    monkeypatch.setattr(mail, "is_loopback", lambda _: False)
    (authority := trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
    with mail_server(authority.issue_cert("127.0.0.1")) as inbox, smtp() as plain:
        assert not mail.send(portal_settings({"smtp": inbox.url}), "a@example.org", "", "")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        assert mail.send(portal_settings({"smtp": inbox.url}), "a@example.org", "", "") and len(inbox) == 1
        assert not mail.send(portal_settings({"smtp": plain.url}), "a@example.org", "", "") and not plain


@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_a_stranger_registers_and_maps_a_fire(world, web, s3, database, serve, tmp_path, monkeypatch):
    (port, prefect_port), (fs, bucket), region = servers.free_ports(2), s3, Region(world, web)
    region.settings |= {"out": f"s3://{bucket}/maps", "watch": {}, "mature": {"cron": None}}
    region.overpass(*PRE, *POST)
    certificate, url = trustme.CA().issue_cert("127.0.0.1"), f"https://127.0.0.1:{port}"
    certificate.private_key_and_cert_chain_pem.write_to_path(tmp_path / "host.pem")
    monkeypatch.setenv("PREFECT_API_URL", api := f"http://127.0.0.1:{prefect_port}/api")
    monkeypatch.setattr("burnsev.portal.runs.runner._LARGEST_PARAMETER", 1000)
    with mail_server(certificate) as inbox, chromium(ignore_https_errors=True) as page:
        site = serve(
            database, region.settings["out"], service="test", public_url=url, smtp=inbox.url, guests="view"
        )
        site.portal.accounts.put("admin@example.org", PASSWORD, "admin")
        kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
        temporary = " ".join(f"{kind}_temp_path {tmp_path}/{kind};" for kind in kinds)
        (tmp_path / "nginx.conf").write_text(
            NGINX.format(folder=tmp_path, port=port, portal=site.url, temporary=temporary)
        )
        nginx = [program("nginx"), "-e", "stderr", "-c", tmp_path / "nginx.conf"]
        with servers.running(nginx, lambda: servers.answers(f"http://127.0.0.1:{port}"), signal.SIGTERM):
            page.goto(f"{url}/runs")
            page.click("text=Register")
            page.fill("[name=email]", "ana@example.org")
            page.fill("[name=password]", PASSWORD)
            page.click("button.primary")
            page.goto(link := inbox.link())
            site.portal.accounts.set_roles({site.portal.accounts.named("ana@example.org").id: "manager"})
            page.fill("[name=password]", PASSWORD)
            page.click("button.primary")
            expect(page.locator("h1")).to_have_text("Map a fire")
            cookies = {each["name"]: each["secure"] for each in page.context.cookies()}
            assert link.startswith(url) and cookies == {"__Host-burnsev": True, "lang": True}
            attach(page, "[name=file]", {"fire.geojson": world.fires(name="Serra").read_bytes()})
            expect(page.locator("[name=name]")).to_have_value("Serra")
            page.click("text=Start the run")
            expect(page.get_by_role("status")).to_contain_text("Prefect did not answer")

            monkeypatch.delenv("PREFECT_API_URL")
            with service(region, prefect_port):
                monkeypatch.setenv("PREFECT_API_URL", api)
                page.click("text=Open the map", timeout=180_000)
                shows(page, "67001f")
                (stored,) = fs.glob(f"{bucket}/maps/*/*/*/severity.tif")
                assert download(page, page.get_by_text("This layer, as GeoTIFF"))[1] == fs.cat(stored)
                assert page.input_value("#xyz-address").startswith(f"{url}/tiles/")

                script = site.visitor()
                key = site.portal.accounts.issue(site.portal.accounts.named("ana@example.org"), "key")
                script.headers["Authorization"] = f"Bearer {key}"
                dense = shapely.to_geojson(world.box().segmentize(0.0001))
                failed = ended(
                    script, start(script, world, start="2019-08-01", end="", outline=dense).json()["id"]
                )
                assert failed["state"] == "failed" and "2019" in failed["message"] and failed["items"] == []
                assert_a_run_is_cancelled_in_prefect_too(site, script, world, web, Prefect(api, "test"))
                assert len(fs.glob(f"{bucket}/maps/*/*/*/severity.tif")) == 1


def assert_a_run_is_cancelled_in_prefect_too(site, script, world, web, prefect):
    is_reading, may_read = threading.Event(), threading.Event()
    web.hooks.insert(
        0, lambda request: request.path.endswith(".tif") and (is_reading.set() or may_read.wait(90)) and None
    )
    number = start(
        script, world, name="Stopped", outline=shapely.to_geojson(world.box(700, 700, 1200, 1200))
    ).json()["id"]
    assert is_reading.wait(90) and script.submit(f"/runs/{number}/cancel").status_code == 204
    run = site.portal.runs.find(number)
    servers.eventually(lambda: prefect.state(run.flow_run)["type"] == "CANCELLED")
    may_read.set()
    assert not site.portal.root.exists(f"_service/test/open/{run.fire_id}.json")
