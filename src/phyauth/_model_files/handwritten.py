"""Models written by hand in TOML. The keys are the arguments of `Site`, `GaussMarkov` and `Attacker`."""

import tomllib
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from phyauth._errors import ModelError
from phyauth._model.attacker import Attacker
from phyauth._model.gauss_markov import GaussMarkov
from phyauth._model.site import Site
from phyauth._model_files.archive import check_version
from phyauth._recordings.base.lines import wide_encoding
from phyauth._recordings.base.sources import Input


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Model(_Table):
    A: Any
    U: Any
    N: Any
    C: Any = 1.0
    mean: Any = 0.0
    size: int | None = None
    field: Literal["complex", "real"] = "complex"


class _Attacker(_Table):
    mean: Any = None
    covariance: Any = None
    C: Any = None
    correlation: float = 0.0


class _Site(_Table):
    format_version: int = 1
    sensors: list[str]
    reading_names: list[str] | None = None
    channel_names: list[str] | None = None
    process: _Model | None = None
    channel: _Model | None = None
    infiltrated: _Attacker = _Attacker()
    device: _Attacker = _Attacker()


def read_toml(opened: Input) -> Site:
    try:
        data = opened.whole()
        document = tomllib.loads("\n".join(data.decode(wide_encoding(data) or "utf-8-sig").splitlines()))
    except UnicodeDecodeError:
        raise ModelError("It is neither a fitted model nor text in UTF-8. Save the TOML as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ModelError(f"It is neither a fitted model nor valid TOML: {error}.") from None
    if isinstance(version := document.get("format_version"), int):
        check_version(version)
    try:
        written = _Site.model_validate(document)
    except ValidationError as error:
        raise ModelError(" ".join(_explained(problem) for problem in error.errors()[:3])) from None
    parts = {name: _built(name, table) for name, table in written if isinstance(table, _Table)}
    return Site(
        written.sensors, reading_names=written.reading_names, channel_names=written.channel_names, **parts
    )


def _built(name: str, table: _Table) -> Any:
    arguments = {key: value if key == "field" else _numbers(value, f"{name}.{key}") for key, value in table}
    if isinstance(table, _Attacker):
        return Attacker(**arguments)
    try:
        return GaussMarkov(**arguments)
    except ModelError as error:
        raise ModelError(f"{name}.{error}") from None


def _numbers(value: Any, where: str) -> Any:
    """TOML has no complex numbers, so they are written as text."""
    if isinstance(value, dict):
        return {key: _numbers(item, where) for key, item in value.items()}
    if isinstance(value, list):
        return [_numbers(item, where) for item in value]
    if not isinstance(value, str):
        return value
    try:
        return complex(value.replace(" ", "").replace("i", "j"))
    except ValueError:
        raise ModelError(f'{where} holds "{value}". Write a number, such as 0.5 or "1+2j".') from None


def _explained(problem: Any) -> str:
    place = [str(step) for step in problem["loc"]]
    where = ".".join(place)
    if problem["type"] == "missing":
        return f"{where} is missing. Add it."
    if problem["type"] == "extra_forbidden":
        table = _Site if len(place) == 1 else _Model if place[0] in ("process", "channel") else _Attacker
        return f"{where} is not a key of a model. The keys there are {', '.join(table.model_fields)}."
    return f"{where} must be a table." if problem["type"] == "model_type" else f"{where}: {problem['msg']}."
