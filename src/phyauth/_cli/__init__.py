"""The command line. Command modules import the heavy layers only when they run, so that help is instant."""

import atexit
import gc
import importlib
import os
import sys
from typing import Annotated

import typer

import phyauth
from phyauth import _waiting
from phyauth._cli.terminal import complain, progress
from phyauth._errors import PhyauthError

# Command name → the module and the function behind it, in the order of the help page.
COMMANDS: dict[str, tuple[str, str]] = {
    "demo": ("demo", "demo"),
    "fit": ("fit", "fit"),
    "run": ("run", "run"),
    "evaluate": ("evaluate", "evaluate"),
    "inspect": ("files", "inspect"),
    "convert": ("files", "convert"),
    "simulate": ("simulate", "simulate"),
    "paper": ("paper", "paper"),
    "receive": ("receive", "receive"),
    "serve": ("serve", "serve"),
    "notify": ("notify", "notify"),
    "status": ("state", "status"),
    "sensors": ("sensors", "sensors"),
    "refit": ("state", "refit"),
    "state": ("state", "states"),
    "replay": ("replay", "replay"),
    "compile": ("compiling", "compile_ahead"),
}

EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130
EXIT_PIPE_CLOSED = 141


def _print_version(asked: bool) -> None:
    if asked:
        print(f"phyauth {phyauth.__version__}")
        raise typer.Exit


def build_app(only: str = "") -> typer.Typer:
    """With all commands, unless one of them is named."""
    app = typer.Typer(
        help="Tell forged sensor packets from genuine ones at the physical layer.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )

    @app.callback()
    def common(
        version: Annotated[
            bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
        ] = False,
    ) -> None:
        pass

    for name in [only] if only in COMMANDS else COMMANDS:
        module, attribute = COMMANDS[name]
        command = getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    return app


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and idle threads spin
    gc.set_threshold(200_000)  # importing makes many objects and no garbage
    atexit.register(gc.freeze)  # and there is no need to sweep them on the way out
    _waiting.displays.append(lambda: progress("Compiling"))
    try:
        build_app(*sys.argv[1:2])(prog_name="phyauth")
    except KeyboardInterrupt:
        sys.exit(EXIT_INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        sys.exit(EXIT_PIPE_CLOSED)
    except PhyauthError as error:
        complain(str(error))
        sys.exit(EXIT_BAD_INPUT)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(EXIT_BAD_INPUT)
