"""Blocking calls that can be walked away from."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


def in_background(function: Callable[..., T], *arguments: Any) -> "Future[T]":
    """Run in a daemon thread. A thread of an executor would be waited for when the program exits."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class Worker:
    """One call at a time, so that a call that hangs costs one thread however often it is retried."""

    def __init__(self) -> None:
        self._abandoned: tuple[tuple[Any, ...], Future[Any]] | None = None

    async def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """A retry of a call that was cancelled takes that call's outcome, so it is not done twice."""
        if self._abandoned and self._abandoned[0] != arguments:
            await asyncio.gather(asyncio.wrap_future(self._abandoned[1]), return_exceptions=True)
            self._abandoned = None
        future = self._abandoned[1] if self._abandoned else in_background(function, *arguments)
        self._abandoned = None
        try:
            return await asyncio.wrap_future(future)
        except asyncio.CancelledError:
            self._abandoned = (arguments, future)
            raise
