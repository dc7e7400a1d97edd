"""Keep secrets out of logs, metrics and status.

Call `protect_logging()` once at start and `hide(...)` with every configured URL and header value;
pass any other text that is stored or shown through `redact`.
"""

import logging
import re
from typing import Any
from urllib.parse import quote, unquote

MASK = "***"
_URL = re.compile(r"\b([a-zA-Z][a-zA-Z0-9+.-]{0,30})://([^\s\"<>]*[^\s\"<>'.,:;)])")
_WEB_SCHEMES = ("http", "https", "ws", "wss")
# Shorter pieces of a URL, and plain words, would mask ordinary text wherever it appears.
_SHORTEST_SECRET = 4
_ORDINARY = re.compile(r"[A-Za-z][a-z]{0,11}|[A-Z]{1,11}|[A-Z]{2,5}[-_][A-Z]{2,5}|[\d.-]{1,10}")

_secrets: set[str] = set()
_pattern: re.Pattern[str] | None = None


def hide(*secrets: str) -> None:
    """Have `redact` remove these from now on. Of a URL, the parts that may be tokens are removed too."""
    global _pattern
    pieces = {piece for secret in secrets for piece in _pieces(secret) if len(piece) >= _SHORTEST_SECRET}
    spellings = {spelt for piece in pieces for spelt in (piece, unquote(piece), quote(piece, safe=""))}
    if not spellings <= _secrets:
        _secrets.update(spellings)
        _pattern = re.compile("|".join(map(re.escape, sorted(_secrets, key=len, reverse=True))))


def redact(text: str) -> str:
    """The text with every URL cut down to its host and every hidden secret masked.

    >>> redact("POST https://me:pw@example.com:8443/hooks/abc?token=x failed")
    'POST https://example.com:8443/*** failed'
    """
    text = _URL.sub(_bare_url, text)
    return _pattern.sub(MASK, text) if _pattern else text


def protect_logging() -> None:
    """Redact every log record of this process as it is made, whichever library makes it."""
    make = logging.getLogRecordFactory()
    if getattr(make, "redacts", False):
        return

    def make_redacted(*arguments: Any, **keywords: Any) -> logging.LogRecord:
        record = make(*arguments, **keywords)
        try:
            message = record.getMessage()
        except (TypeError, ValueError):
            message = str(record.msg)
        record.msg, record.args = redact(message), ()
        if record.exc_info:
            record.exc_text = redact(logging.Formatter().formatException(record.exc_info))
            record.exc_info = None
        return record

    make_redacted.redacts = True  # type: ignore[attr-defined]
    logging.setLogRecordFactory(make_redacted)


def _split(rest: str) -> tuple[str, str, str]:
    """Credentials, host and the remainder of what follows `scheme://`."""
    authority = re.split(r"[/?#]", rest, maxsplit=1)[0]
    credentials, _, host = authority.rpartition("@")
    return credentials, host, rest[len(authority) :]


def _bare_url(match: re.Match[str]) -> str:
    # In Apprise's schemes, such as slack://, even the host is a token.
    if match[1].lower() not in _WEB_SCHEMES:
        return f"{match[1]}://{MASK}"
    _, host, remainder = _split(match[2])
    if not re.fullmatch(r"([\w.-]+|\[[\w:.]+\])(:\d+)?", host):
        return f"{match[1]}://{MASK}"
    return f"{match[1]}://{host}" + (f"/{MASK}" if remainder.strip("/") else remainder)


def _pieces(secret: str) -> list[str]:
    scheme, is_url, rest = secret.partition("://")
    if not is_url:
        return [secret, secret.rpartition(" ")[2]]  # "Bearer TOKEN"
    credentials, host, remainder = _split(rest)
    path, _, query = remainder.partition("?")
    parts = path.split("/") + ([] if scheme.lower() in _WEB_SCHEMES else host.split(":"))
    certain = [credentials, credentials.partition(":")[2], query, path if len(path) > 6 else ""]
    for name, _, value in (pair.partition("=") for pair in query.split("&")):
        (certain if re.search("key|token|secret|pass|auth|sig", name, re.I) else parts).append(value)
    return certain + [part for part in parts if not _ORDINARY.fullmatch(part)]
