"""Ways to run coroutines together in which a failure comes as itself, not in a group."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Coroutine, Iterable
from typing import Any, TypeVar

T = TypeVar("T")
_CANCEL_AGAIN = 2.0


async def cancel(tasks: Collection[asyncio.Task[Any]]) -> None:
    # Again and again, as a library may swallow a cancellation that meets its own timeout.
    while running := {task for task in tasks if not task.done()}:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=_CANCEL_AGAIN)


async def first_of(*work: Coroutine[Any, Any, Any]) -> None:
    """Run these until one of them ends or fails."""
    await _run(work, asyncio.FIRST_COMPLETED)


async def concurrently(work: Callable[[T], Awaitable[object]], items: Iterable[T], at_once: int = 16) -> None:
    """Work through the items until all are done or one fails."""
    remaining = iter(items)

    async def worker() -> None:
        for item in remaining:
            await work(item)

    await _run([worker() for _ in range(at_once)], asyncio.FIRST_EXCEPTION)


async def _run(work: Iterable[Coroutine[Any, Any, Any]], until: str) -> None:
    tasks = [asyncio.create_task(each) for each in work]
    try:
        await asyncio.wait(tasks, return_when=until)
    finally:
        await cancel(tasks)
        failures = [error for task in tasks if not task.cancelled() and (error := task.exception())]
    if failures:
        raise failures[0]
