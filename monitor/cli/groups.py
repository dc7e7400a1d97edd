"""Turn a dataclass of options into command-line flags, so that each option is defined once."""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Annotated, Any

import typer

Command = Callable[..., None]


def _value(option: Any, given: Any) -> Any:
    if not given or option.default is False or option.metadata.get("repeat"):
        return given or None
    if len(set(given)) > 1:
        raise ValueError(
            f"--{option.name.replace('_', '-')} takes one value here, but was given {len(given)}"
        )
    return given[0]


def option_group(parameter: str, options: type, omit: Collection[str] = ()) -> Callable[[Command], Command]:
    """Replace `parameter` by one flag per field; the command gets a dict of the flags that were given.

    A field's metadata holds its `help` and `metavar`, and `repeat=True` if the flag may be repeated.
    A field that defaults to False is a switch. Other values arrive as text, for the dataclass to check.
    """
    chosen = [option for option in fields(options) if option.name not in omit]

    def flag(option: Any) -> inspect.Parameter:
        kind = bool if option.default is False else list[str]
        declared = typer.Option(
            "--" + option.name.replace("_", "-"),
            help=option.metadata["help"],
            metavar=option.metadata.get("metavar"),
            show_default=False,
        )
        annotation: Any = Annotated[kind | None, declared]
        return inspect.Parameter(
            option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
        )

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> None:
            found = {option.name: _value(option, arguments.pop(option.name)) for option in chosen}
            command(**arguments, **{parameter: {k: v for k, v in found.items() if v is not None}})

        kept = [each for each in inspect.signature(command).parameters.values() if each.name != parameter]
        signature = inspect.Signature([*kept, *map(flag, chosen)])
        gathered.__signature__ = signature  # type: ignore[attr-defined]
        gathered.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
        return gathered

    return decorate
