"""`ewmon run` as a user meets it: a process, real files, and servers on loopback."""

import resource
import signal
import sqlite3
import subprocess
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from tests.servers import HANG, HttpServer, Reply, wait_until
from tests.service import rig
from tests.service.rig import (
    PATIENCE,
    Daemon,
    backtested,
    configure,
    file_source,
    prices,
    stored,
    stored_signals,
)

DESIGN_EXAMPLE = """
state = "state.db"            # paths are relative to this file

[[series]]
name = "gold"
history = "gold.csv"
column = "gold"
source = { kind = "file", path = "live.csv" }

[[receivers]]
kind = "webhook"              # one POST per alert, its body the record that `ewmon alerts` prints
url = "${ALERT_URL}"
cooldown = "0s"
"""
SAVED = {"monitor": "gold.json", "source": file_source()}


@pytest.fixture
def hook():
    with HttpServer() as server:
        yield server


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "gold.json").write_text(rig.saved_monitor())
    return tmp_path


def test_a_growing_file_gives_the_signals_of_a_backtest(tmp_path, hook, ewmon, monkeypatch):
    monkeypatch.setenv("ALERT_URL", hook.url)
    series, config = (
        prices(3000, step=pd.Timedelta(days=1), start=pd.Timestamp(2001, 1, 1)),
        tmp_path / "c.toml",
    )
    config.write_text(DESIGN_EXAMPLE)
    series.to_csv(tmp_path / "all.csv")
    series[:1000].to_csv(tmp_path / "gold.csv")
    expected = ewmon("backtest", tmp_path / "all.csv", "--train", 1000, "--json").json()["signals"]
    with Daemon(config) as daemon:
        daemon.wait_for_log("a false alarm about every 12 months")
        series[990:].to_csv(tmp_path / "live.csv")
        rig.wait_for_status(tmp_path, monitored=2000, duplicates=10)
        wait_until(lambda: len(hook.delivered) == len(expected) > 0)
        report = ewmon("status", config, "--json").json()
        assert report["running"] and report["series"][0]["last_time"] == f"{series.index[-1]:%Y-%m-%d}"
        assert "watching" in ewmon("status", config).out
        assert "already running" in ewmon("check", config).err
        daemon.stop()
    alerts = ewmon("alerts", config, "--json").json()
    assert alerts == hook.delivered
    assert [(a["kind"], a["time"], a["direction"]) for a in alerts] == [
        ("signal", each["time"], each["direction"]) for each in expected
    ]


def test_init_runs_at_once_and_shows_a_signal(tmp_path, ewmon):
    assert ewmon("init", tmp_path).status == 0
    assert "exists already" in ewmon("init", tmp_path).err
    with Daemon(tmp_path / "ewmon.toml") as daemon:
        daemon.wait_for_log(" wti signal ")
        daemon.stop()


def test_standard_input_with_exog_ends_with_everything_delivered(tmp_path, hook):
    oil = prices(900, seed=1).rename("oil")
    table = pd.concat([(prices(900) + 0.5 * oil).round(4), oil], axis=1, keys=["gold", "oil"])
    table.iloc[500, 1] = np.nan
    series = {"source": {"kind": "stdin"}, "column": "gold", "exog": ["oil"], "train": 300}
    config = configure(tmp_path, series, receivers=[rig.webhook(hook)])
    with Daemon(config, stdin=subprocess.PIPE) as daemon:
        daemon.process.communicate(rig.lines(table, header=True).encode(), PATIENCE)
        assert daemon.process.returncode == 0
    assert stored_signals(tmp_path) == backtested(table["gold"], 300, table[["oil"]])
    assert hook.delivered == stored(tmp_path)
    assert rig.status(tmp_path)["missing"] == 1


def test_a_receiver_that_is_down_throttles_and_hangs_gets_everything(folder, hook):
    series = prices(900)
    rig.write(folder / "live.csv", series[300:])
    hook.stop()
    receivers = [rig.webhook(hook, timeout="1s"), {"kind": "jsonl", "path": "out.jsonl"}]
    expected = backtested(series, 300)
    with Daemon(configure(folder, SAVED, receivers=receivers)) as daemon:
        out = folder / "out.jsonl"
        wait_until(lambda: out.exists() and out.read_text().count("\n") == len(expected), PATIENCE)
        hook.script(Reply(429, headers={"Retry-After": "1"}), HANG)
        hook.start()
        wait_until(lambda: len({each["id"] for each in hook.delivered}) == len(expected), PATIENCE)
        daemon.stop()


def test_a_refused_alert_is_reported_to_the_other_receivers(folder, hook):
    rig.write(folder / "live.csv", prices(900)[300:])
    with HttpServer() as refusing:
        refusing.script(Reply(410))
        with Daemon(configure(folder, SAVED, receivers=[rig.webhook(refusing), rig.webhook(hook)])) as daemon:
            (told,) = wait_until(
                lambda: [a for a in hook.delivered if a["kind"] == "undeliverable"], PATIENCE
            )
            daemon.stop()
    assert told["details"] == {"receiver": "webhook", "alerts": [stored(folder)[0]["id"]]}
    assert {each["kind"] for each in refusing.delivered} == {"signal"}


def test_a_full_disk_stops_it_clearly_and_loses_nothing(folder):
    series = prices(20_000)
    rig.write(folder / "live.csv", series[300:])
    config = configure(folder, SAVED, receivers=[{"kind": "jsonl", "path": "/dev/null"}])
    with Daemon(
        config, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2)
    ) as daemon:
        assert daemon.process.wait(PATIENCE) == 2
        assert "The disk is full" in daemon.log and "Traceback" not in daemon.log
    with closing(sqlite3.connect(folder / "state.db")) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    with Daemon(config) as daemon:
        rig.wait_for_status(folder, monitored=19_700)
    assert stored_signals(folder) == backtested(series, 300)


def test_sighup_reloads_a_good_configuration_and_survives_a_bad_one(folder, hook):
    series = prices(900)
    rig.write(folder / "live.csv", series[300:600])
    config = configure(folder, SAVED, receivers=[rig.webhook(hook)])
    with Daemon(config) as daemon:
        rig.wait_for_status(folder, monitored=300)
        configure(folder, SAVED | {"colum": "x"})
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: any("series[1].colum" in each["message"] for each in hook.delivered), PATIENCE)
        configure(folder, SAVED, SAVED | {"name": "twin"}, receivers=[rig.webhook(hook)])
        daemon.process.send_signal(signal.SIGHUP)
        rig.append(folder / "live.csv", rig.lines(series[600:]))
        for name in ("gold", "twin"):
            rig.wait_for_status(folder, name, monitored=600)
            assert stored_signals(folder, name) == backtested(series, 300)
        daemon.stop()


def test_a_series_that_cannot_start_stops_no_other_and_misses_nothing_once_mended(folder):
    series = prices(900)
    rig.write(folder / "live.csv", series[300:600])
    (folder / "other.json").write_text("{")
    config = configure(folder, SAVED, SAVED | {"name": "other", "monitor": "other.json"})
    with Daemon(config) as daemon:
        rig.wait_for_status(folder, "other", state="failed")
        rig.append(folder / "live.csv", rig.lines(series[600:]))
        rig.wait_for_status(folder, monitored=600)
        daemon.stop()
    assert [each["kind"] for each in stored(folder, series="other")] == ["failed"]
    (folder / "other.json").write_text(rig.saved_monitor())
    with Daemon(config):
        rig.wait_for_status(folder, "other", monitored=600)
    assert stored_signals(folder, "other") == backtested(series, 300)


def test_it_exits_2_if_no_series_can_be_watched(folder):
    (folder / "gold.json").write_text("{")
    with Daemon(configure(folder, SAVED)) as daemon:
        assert daemon.process.wait(PATIENCE) == 2
        assert "no series could be watched. gold:" in daemon.log


def test_a_scheduled_check_runs_at_the_first_start_and_then_on_its_turn(folder):
    series = prices(900)
    rig.write(folder / "gold.csv", series[:600])
    with Daemon(
        configure(folder, {"history": "gold.csv", "monitor": "gold.json", "schedule": "1s"})
    ) as daemon:
        rig.wait_for_status(folder, state="checked", monitored=300)
        rig.write(folder / "next.csv", series)
        (folder / "next.csv").replace(folder / "gold.csv")
        rig.wait_for_status(folder, monitored=600)
        daemon.stop()
    assert stored_signals(folder) == backtested(series, 300)


def test_test_alert_says_which_receiver_took_it(tmp_path, hook, ewmon):
    with HttpServer(Reply(404)) as gone:
        config = configure(tmp_path, SAVED, receivers=[rig.webhook(hook), rig.webhook(gone, name="gone")])
        both, one = ewmon("test-alert", config), ewmon("test-alert", config, "--receiver", "webhook")
    assert (both.status, one.status) == (2, 0)
    assert "webhook: delivered" in both.err and "gone: failed" in both.err
    assert [each["kind"] for each in hook.delivered] == ["test", "test"]
