"""`ewmon check`: check every series once, store the outcomes and deliver the alerts."""

import asyncio
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime

from monitor.service.check import CheckResult, check_series
from monitor.service.config import Config
from monitor.service.dispatch import Dispatcher
from monitor.service.fleet import Fleet
from monitor.service.store import Store

log = logging.getLogger(__name__)

RETRY_FOR = 10.0


def run_checks(config: Config, on_result: Callable[[CheckResult], None]) -> str | None:
    """Calls `on_result` as each outcome is stored. Returns a sentence if alerts are left undelivered."""
    chosen = [series for series in config.series if series.checkable]
    if not chosen:
        raise ValueError(
            f"{config.path}: no series has a file or a URL to check. Live sources need `ewmon run`"
        )
    for settings in config.series:
        if not settings.checkable:
            log.info("%s: not checked, as only `ewmon run` can follow its source", settings.name)
    with Store(config.state) as store:
        dispatcher = Dispatcher(config.receivers, store)
        fleet = Fleet(chosen, store.checkpoints(), store.journal(), time.time(), live=False)
        for name, series in fleet.series.items():
            result = check_series(series.settings, series.tracker.checkpoint(), datetime.now(UTC))
            fleet.file_check(name, result.checkpoint, result.alerts, result.error)
            dispatcher.commit(fleet.collect(everything=True))
            on_result(result)
        asyncio.run(dispatcher.drain(RETRY_FOR))
        store.prune(config.service.keep_alerts)
        return dispatcher.left_over()
