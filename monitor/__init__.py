"""ewmon: watch prices for changes, at the false-alarm rate you ask for.

Everything public is importable from here; the modules below it may change between releases.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

# Loaded on first use, so that the command line starts without numpy or statsmodels.
_HOMES = {
    "Monitor": "monitor.core.monitor",
    "Signal": "monitor.core.signal",
    "Backtest": "monitor.core.backtest",
    "backtest": "monitor.core.backtest",
    "read_prices": "monitor.readers",
    "ReadOptions": "monitor.readers",
    "limit": "monitor.runlength.api",
    "run_length": "monitor.runlength.api",
    "compare": "monitor.runlength.api",
    "design": "monitor.runlength.api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__


def _refuse_shadowed_packages() -> None:
    installed = Path(__file__).resolve().parent.parent
    for package in ("models", "alerts"):
        found = find_spec(package)
        if found and found.origin and Path(found.origin).resolve().parent != installed / package:
            raise ImportError(
                f"{found.origin} hides ewmon's own package '{package}'. "
                "Rename it, or run from another folder."
            )


_refuse_shadowed_packages()
