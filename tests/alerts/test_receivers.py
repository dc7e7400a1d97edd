import asyncio
import json
import math
import shutil
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from email import message_from_bytes, policy

import httpx
import pytest
from aiosmtpd.controller import Controller

from alerts.delivery import send_once
from alerts.receivers import DeliveryError
from alerts.threads import Worker
from tests.alerts.support import AWKWARD, Post, settings, signal
from tests.servers import HANG, HOST, Reply, free_port, until, wait_until

pytestmark = pytest.mark.anyio


async def test_console_lines_cannot_steer_the_terminal_and_show_original_times(capfd):
    late = replace(signal(1, "a\x1b[2J\nb"), raised_at="2020-03-10T08:00:00.000+00:00")
    await send_once(settings("console"), late)
    assert capfd.readouterr().out == (
        "2020-03-09T00:00:00 a\\x1b[2J\\nb signal up: Signal number 1. "
        "(delayed: raised 2020-03-10T08:00:00+00:00)\n"
    )


async def test_jsonl_appends_strict_json_after_a_torn_line(tmp_path):
    receiver = settings("jsonl", base=tmp_path, path="log/alerts.jsonl")
    first = signal(1, AWKWARD)
    await send_once(receiver, first)
    with receiver.path.open("a") as file:
        file.write('{"id": "torn')
    await send_once(receiver, signal(2, limit=math.inf))
    lines = (tmp_path / "log/alerts.jsonl").read_text().splitlines()
    assert json.loads(lines[0]) == first.to_dict()
    assert json.loads(lines[2])["details"] == {"limit": None}


async def test_jsonl_that_cannot_be_written_is_worth_retrying(tmp_path):
    with pytest.raises(DeliveryError, match="cannot write") as failure:
        await send_once(settings("jsonl", path=tmp_path), signal())
    assert failure.value.retry


@pytest.fixture
def alertmanager(tmp_path, hook):
    program = shutil.which("prometheus-alertmanager") or pytest.skip("Alertmanager is not installed")
    configuration = {
        "route": {"receiver": "hook", "group_wait": "0s", "group_by": ["id"]},
        "receivers": [{"name": "hook", "webhook_configs": [{"url": hook.url}]}],
    }
    (tmp_path / "am.yml").write_text(json.dumps(configuration))
    address = f"{HOST}:{free_port()}"
    flags = [f"--config.file={tmp_path}/am.yml", f"--storage.path={tmp_path}", "--cluster.listen-address="]

    def ready():
        with suppress(httpx.HTTPError):
            return client.get(f"http://{address}/-/ready").is_success

    with (
        httpx.Client() as client,
        subprocess.Popen(
            [program, *flags, f"--web.listen-address={address}"], stderr=subprocess.DEVNULL
        ) as server,
    ):
        try:
            wait_until(ready)
            yield f"http://{address}"
        finally:
            server.kill()


async def test_alertmanager_fires_old_and_future_signals_and_merges_repeats(alertmanager, hook):
    old, future = signal(1, AWKWARD, value=3.5), signal(2, AWKWARD, time="2200-01-01")
    receiver = settings("alertmanager", url=alertmanager, labels={"team": "desk"})
    for alert in (old, old, future):
        await send_once(receiver, alert)
    await send_once(settings("alertmanager", url=alertmanager + "/api/v2/alerts"), signal(3, time=None))
    assert len(httpx.get(alertmanager + "/api/v2/alerts").json()) == 3
    await until(lambda: len(hook.delivered) == 3)
    notified = {alert["labels"]["id"]: alert for body in hook.delivered for alert in body["alerts"]}
    assert {alert["status"] for alert in notified.values()} == {"firing"}
    assert notified[old.id]["startsAt"] == "2020-03-09T00:00:00Z"
    assert notified[old.id]["labels"].items() >= {"series": AWKWARD, "team": "desk"}.items()
    assert notified[old.id]["annotations"]["value"] == "3.5"


class Mailbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


async def test_mail_waits_for_its_server_and_groups_a_burst():
    mailbox, port = Mailbox(), free_port()
    url = f"mailto://{HOST}:{port}?from=ewmon@example.com&to=desk@example.com"
    server = Controller(mailbox, hostname=HOST, port=port)
    async with Post(settings("apprise", url=url)).running() as post:
        post.add(*(signal(number, AWKWARD + "\r\nBcc: x@example.com") for number in range(25)))
        await until(lambda: post.courier.failures)
        server.start()
        try:
            await until(lambda: not post.outbox.waiting)
        finally:
            server.stop()
    (mail,) = mailbox
    assert mail["Subject"].startswith(f"ewmon: 25 alerts for {AWKWARD}")
    assert mail["Bcc"] is None
    text = mail.get_content()
    assert f"2020-03-09T00:00:00 {AWKWARD}" in text and "and 5 more" in text
    assert mail.get_content_type() == "text/plain"


@pytest.fixture
def slack(hook, monkeypatch):
    receiver = settings("apprise", url="slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ")
    service = next(iter(Post(receiver).courier._receiver._service))
    monkeypatch.setattr(type(service), "webhook_url", hook.url)
    return receiver


async def test_slack_gets_an_awkward_name_escaped_once(slack, hook):
    await send_once(slack, signal(1, AWKWARD + " @here"))
    (attachment,) = hook.delivered[0]["attachments"]
    for part in ("title", "text"):
        assert '&lt;!channel&gt; &amp; "x"' in attachment[part]
        assert "@here" not in attachment[part]


@pytest.mark.parametrize(("status", "retry"), [(404, False), (429, True), (500, True)])
async def test_apprise_tells_a_refusal_from_an_outage(slack, hook, status, retry):
    hook.reply = Reply(status, b"no_service")
    with pytest.raises(DeliveryError, match=str(status)) as failure:
        await send_once(slack, signal())
    assert failure.value.retry is retry


def test_a_url_that_apprise_does_not_know_is_refused_unquoted():
    with pytest.raises(ValueError, match="not one Apprise URL") as failure:
        Post(settings("apprise", url="nosuch://s3cr3t-t0ken"))
    assert "s3cr3t" not in str(failure.value)


def test_a_program_can_exit_while_apprise_hangs(hook):
    hook.reply = HANG
    script = f"""
import asyncio, sys
from tests.alerts.support import Post, settings, signal
async def main():
    receiver = settings("apprise", url="json://{HOST}:{hook.port}/?rto=600", timeout="1h")
    async with Post(receiver).running() as post:
        post.add(signal())
        await asyncio.to_thread(sys.stdin.read)
asyncio.run(main())
"""
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE) as program:
        try:
            wait_until(lambda: hook.requests, deadline=60)
            program.stdin.close()
            assert program.wait(30) == 0
        finally:
            program.kill()


async def test_a_slow_blocking_call_is_not_started_again_by_its_retry():
    worker, release, calls = Worker(), threading.Event(), []

    def slow(text):
        calls.append(text)
        return release.wait() and text

    for text in "aab":
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(worker.call(slow, text), 0.02)
    release.set()
    assert [await worker.call(slow, text) for text in "ab"] == calls == ["a", "b"]
