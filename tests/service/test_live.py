"""Sockets in, and the HTTP server out."""

import json

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.servers import HttpServer, SocketServer, free_port, wait_until
from tests.service import rig
from tests.service.rig import PATIENCE, Daemon

TOKEN = "s3cr3t-T0KEN-0123456789"
ODD_NAME = '<!channel> & "x"'


def socket_series(name, server, **source):
    source = {
        "kind": "websocket",
        "url": f"{server.url}/?token={TOKEN}",
        "value_field": "p",
        "time_field": "t",
    } | source
    return {"name": name, "monitor": "gold.json", "source": source}


def messages(series):
    return [{"t": time.isoformat(), "p": value} for time, value in series.items()]


def get(port, path, **headers):
    return httpx.get(f"http://127.0.0.1:{port}{path}", headers=headers, timeout=PATIENCE, trust_env=False)


def test_bad_feeds_harm_no_other_series_and_no_token_leaks(tmp_path, ewmon):
    (tmp_path / "gold.json").write_text(rig.saved_monitor())
    series, port = rig.prices(900), free_port()
    with SocketServer() as good, SocketServer() as bad, SocketServer() as silent, HttpServer() as hook:
        config = rig.configure(
            tmp_path,
            socket_series(ODD_NAME, good),
            socket_series("misspelt", good, value_field="price"),
            socket_series("bad", bad),
            socket_series("silent", silent) | {"stale_after": "1s"},
            receivers=[rig.webhook(hook, url=f"{hook.url}/?key={TOKEN}")],
            http={"port": port},
        )
        with Daemon(config) as daemon:
            wait_until(lambda: good.clients and bad.clients, PATIENCE)
            good.send(*messages(series[300:600]))
            bad.send("}{", b"\xff\x00", '{"t": "2030-01-01", "p": NaN}', "x" * 100_000_000)
            bad.drop()
            wait_until(lambda: len(bad.handshakes) > 1, PATIENCE)
            good.send(*messages(series[600:]))
            rig.wait_for_status(tmp_path, ODD_NAME, monitored=600)
            troubles = {("misspelt", "feed_error"), ("silent", "stale")}
            wait_until(lambda: troubles <= {(a["series"], a["kind"]) for a in hook.delivered}, PATIENCE)
            metrics, health = get(port, "/metrics").text, get(port, "/healthz")
            refused = get(port, "/metrics", Host="elsewhere.example")
            shown = ewmon("status", config, "--json").out
            daemon.stop()
    assert rig.stored_signals(tmp_path, ODD_NAME) == rig.backtested(series, 300)
    assert ODD_NAME in {each["series"] for each in hook.delivered}
    (judged,) = (
        each for each in text_string_to_metric_families(metrics) if each.name == "ewmon_observations"
    )
    assert {sample.labels["series"]: sample.value for sample in judged.samples}[ODD_NAME] == 600
    assert (health.status_code, health.json()["series"]["stale"], refused.status_code) == (200, 1, 403)
    assert TOKEN not in daemon.log + metrics + shown + json.dumps(hook.delivered)
    assert TOKEN.encode() not in (tmp_path / "state.db").read_bytes()


def test_a_token_guards_every_route(tmp_path):
    port = free_port()
    config = rig.configure(tmp_path, {"source": rig.file_source()}, http={"port": port, "token": TOKEN})
    with Daemon(config) as daemon:
        daemon.wait_for_log("warming up")
        answers = [
            get(port, "/metrics"),
            get(port, "/healthz?token=wrong"),
            get(port, "/healthz", Authorization=f"Bearer {TOKEN}"),
            get(port, f"/metrics?token={TOKEN}"),
            get(port, f"/nothing?token={TOKEN}"),
        ]
        daemon.stop()
    assert [answer.status_code for answer in answers] == [401, 401, 200, 200, 404]
    assert TOKEN not in daemon.log


def test_a_port_in_use_is_named(tmp_path, ewmon):
    with HttpServer() as other:
        outcome = ewmon(
            "run", rig.configure(tmp_path, {"source": rig.file_source()}, http={"port": other.port})
        )
    assert outcome.status == 2 and "http.port: cannot listen" in outcome.err
