"""The flags that say how to read a recording, shared by every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

Recordings = Annotated[
    list[str],
    typer.Argument(
        metavar="RECORDING...", help="Files in any format; NAME=FILE names the sensor; - is standard input."
    ),
]

_COLUMN_LISTS = ("readings", "channels", "ignore")


def _flag(kind: Any, name: str, metavar: str | None, text: str) -> Any:
    return Annotated[kind | None, typer.Option(name, metavar=metavar, help=text, show_default=False)]


# The keywords of `phyauth.read`.
_FLAGS = {
    "time": _flag(str, "--time", "COLUMN", "The time column, or DATE+TIME for two."),
    "sensor": _flag(str, "--sensor", "COLUMN", "The column that names the sensor."),
    "readings": _flag(list[str], "--readings", "A,B", "The reading columns; * stands for any text."),
    "channels": _flag(list[str], "--channels", "A,B", "The channel columns, if not named ch_NAME."),
    "ignore": _flag(list[str], "--ignore", "A,B", "Columns to leave out."),
    "wide": _flag(bool, "--wide/--long", None, "The table has a column per sensor, or a row per packet."),
    "interval": _flag(float, "--interval", "SECONDS", "Between a sensor's packets, where there is no time."),
    "time_unit": _flag(str, "--time-unit", "UNIT", "Of a time that is a number: ns, us, ms, s, min, h or d."),
    "day_first": _flag(bool, "--day-first/--month-first", None, "How to read 01/02/2024."),
    "decimal": _flag(str, "--decimal", "MARK", "The decimal mark: a point or a comma."),
    "encoding": _flag(str, "--encoding", "NAME", "The code page of text that is not UTF-8."),
    "sheet": _flag(str, "--sheet", "NAME", "The sheet of an Excel file."),
    "chip": _flag(str, "--chip", "CHIP", "Of a Nexmon capture: 4339, 43455c0, 4358 or 4366c0."),
    "bandwidth": _flag(int, "--bandwidth", "MHZ", "Of a Wi-Fi capture."),
    "streams": _flag(int, "--streams", "N", "How many transmit streams of a Wi-Fi capture to keep."),
    "nan_is_missing": _flag(bool, "--nan-is-missing/--nan-is-broken", None, "What NaN in the file means."),
}


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags in place of its parameter `options`, which gets those that were used.

    Declare it as `*, options: dict[str, Any]`.
    """
    signature = inspect.signature(command, eval_str=True)
    own = [parameter for parameter in signature.parameters.values() if parameter.name != "options"]
    flags = [
        inspect.Parameter(f"read_{name}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _FLAGS.items()
    ]

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        options = {
            name: value for name in _FLAGS if (value := arguments.pop(f"read_{name}", None)) is not None
        }
        for name in options.keys() & _COLUMN_LISTS:
            options[name] = [
                part.strip() for item in options[name] for part in item.split(",") if part.strip()
            ]
        command(**arguments, options=options)

    with_flags.__signature__ = signature.replace(parameters=own + flags)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in own + flags}
    return with_flags
