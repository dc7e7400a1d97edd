"""`ewmon run`: one session after another on one database, until told to stop or until the sources end."""

import asyncio
import gc
import logging
import signal
from pathlib import Path

from alerts.redaction import redact
from monitor.service.config import Config, load_config, require_files
from monitor.service.dispatch import own_alert
from monitor.service.session import Session
from monitor.service.store import Store
from monitor.service.web import Site
from monitor.service.workers import explain

log = logging.getLogger(__name__)


async def run_daemon(path: Path) -> None:
    config = _runnable(path)
    # Readings make much garbage and no cycles, and every full collection is a pause.
    gc.set_threshold(50_000)
    with Store(config.state) as store, Site() as site:
        await _Daemon(config, store, site).run()


def _runnable(path: Path) -> Config:
    config = load_config(path)
    require_files(config)
    idle = [series.name for series in config.series if not (series.source or series.schedule)]
    if len(idle) == len(config.series):
        raise ValueError(f"{path}: no series has a source or a schedule. Add one, or use `ewmon check`")
    for name in idle:
        log.warning("%s: it has no source and no schedule, so only `ewmon check` looks at it", name)
    return config


class _Daemon:
    def __init__(self, config: Config, store: Store, site: Site) -> None:
        self._store = store
        self._site = site
        self._session = self._prepare(config)
        self._next: Session | None = None
        self._stopping = False

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, self._stop)
        loop.add_signal_handler(signal.SIGINT, self._stop)
        loop.add_signal_handler(signal.SIGHUP, self._reload)
        while True:
            await self._session.run(on_ready=self._site.show)
            if self._stopping or not self._next:
                break
            self._session, self._next = self._next, None
            log.info("reloaded %s", self._session.config.path)
        log.info("stopped")

    def _prepare(self, config: Config) -> Session:
        """Everything that a configuration can fail at, done while the old one still runs."""
        session = Session(config, self._store)
        self._site.listen(config.service.http)
        return session

    def _stop(self) -> None:
        self._stopping = True
        self._session.stop()

    def _reload(self) -> None:
        running = self._session.config
        try:
            config = _runnable(running.path)
            if config.state != running.state:
                raise ValueError("state: the database cannot change without a restart")
            self._next = self._prepare(config)
        except Exception as error:
            message = f"The new configuration was refused, and the old one stays: {redact(explain(error))}"
            log.error("%s", message)
            self._session.report(own_alert("reload_failed", message))
        else:
            self._session.stop()
