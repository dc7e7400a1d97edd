"""The service's log, on standard error: one line a record, free of secrets and of control characters."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from alerts.redaction import protect_logging
from alerts.wording import printable


class _Lines(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        return f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {level}{printable(record.message)}"


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    protect_logging()
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines())
    logging.getLogger().addHandler(handler)
    for package in ("monitor", "alerts"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
