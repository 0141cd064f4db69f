"""The public surface as lines of text. To add new lines to the pin: python -m tests.release.surface"""

import dataclasses
import enum
import inspect
from pathlib import Path

import typer

import phyauth
from phyauth._cli import build_app

PINNED = Path(__file__).with_name("surface.txt")


def _parameters(name, function):
    positional = 0
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name == "self" or parameter.name.startswith("_"):
            continue
        place = parameter.kind.description
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            place, positional = f"position {positional}", positional + 1
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({parameter.name}{default}) {place}"


def _library():
    for name in phyauth.__all__:
        thing = getattr(phyauth, name)
        yield name
        if inspect.isfunction(thing):
            yield from _parameters(name, thing)
        elif issubclass(thing, enum.Enum):
            yield from (f"{name}.{member.name} = {member.value}" for member in thing)
        elif issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__bases__)
        else:
            if name not in ("Decisions", "Evaluation"):  # users get these, and do not make them
                yield from _parameters(name, thing)
            fields = (
                [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            )
            for member in {*vars(thing), *fields}:
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isfunction(method := vars(thing).get(member)):
                        yield from _parameters(f"{name}.{member}", method)


def _commands(name, command):
    yield name
    for parameter in command.params:
        yield from (
            f"{name} {flag}" for flag in [*parameter.opts, *parameter.secondary_opts] if flag[0] == "-"
        )
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", subcommand)


def surface():
    return {*_library(), *_commands("phyauth", typer.main.get_command(build_app()))}


if __name__ == "__main__":
    pinned = set(PINNED.read_text().splitlines()) if PINNED.exists() else set()
    PINNED.write_text("\n".join(sorted(pinned | surface())) + "\n")
