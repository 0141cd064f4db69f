"""Output that is whole or absent, and text that stays text."""

import os
import re
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from phyauth._errors import DataError
from phyauth._recordings.base.sources import Source, SourceLike
from phyauth._text import printable

_FORMULA_STARTS = tuple("=+-@'＝＋－＠")
_ESCAPE = re.compile(r"\\(?:[\\tnr]|x[0-9a-f]{2}|u(?!d[89a-f])[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")
_DESCRIPTORS = re.compile(r"/dev/(?:stdout|stderr|fd/\d+)|/proc/self/fd/\d+")


@contextmanager
def atomic_output(path: SourceLike, inputs: Iterable[SourceLike] = ()) -> Iterator[Path]:
    """Yield a temporary file with the same suffix, which becomes `path` if the block succeeds.

    A device or a pipe cannot be replaced, so it gets a copy of the finished file.
    """
    target = Path(path)
    _refuse_inputs(target, inputs)
    if target.is_dir():
        raise DataError(f"{target} is a folder. Name a file to write.")
    if _DESCRIPTORS.fullmatch(str(target)) or (target.exists() and not target.is_file()):
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, f"draft{target.suffix}")
            draft.touch()
            yield draft
            with draft.open("rb") as finished, target.open("ab") as device:
                shutil.copyfileobj(finished, device)
        return

    final = Path(os.path.realpath(target))  # write through a link, as a plain open would
    draft = final.with_name(f".phyauth-{secrets.token_hex(6)}{target.suffix}")
    try:
        draft.touch(exist_ok=False)
    except FileNotFoundError:
        raise DataError(f"Cannot write {target}: the folder {final.parent} does not exist.") from None
    except OSError as error:
        raise DataError(f"Cannot write {target}: {error.strerror}.") from None
    try:
        if final.exists():
            draft.chmod(stat.S_IMODE(final.stat().st_mode) | stat.S_IRUSR | stat.S_IWUSR)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(final)
    finally:
        draft.unlink(missing_ok=True)


def _refuse_inputs(target: Path, inputs: Iterable[SourceLike]) -> None:
    if not target.is_file():
        return
    for source in map(Source.of, inputs):
        with suppress(OSError):  # an input that is not there is for its reader to report
            status = os.fstat(sys.stdin.fileno()) if source.path is None else source.path.stat()
            if os.path.samestat(status, target.stat()):
                raise DataError(f"{target} is also an input, and would be overwritten. Choose another name.")


def spreadsheet_safe(text: str) -> str:
    """`text` as a CSV cell that no spreadsheet computes and no terminal obeys. `as_written` undoes it."""
    if text.isprintable() and text == text.strip() and not text.startswith(_FORMULA_STARTS):
        return text
    return "'" + printable(text.replace("\\", "\\\\")).removesuffix(" ") + "\\x20" * text.endswith(" ")


def guarded(text: str) -> str:
    """For formats that no spreadsheet opens: escapes only what a reader would otherwise trim or unquote."""
    return spreadsheet_safe(text) if text != text.strip() or text.startswith("'") else text


def as_written(cell: str) -> str:
    """The text of which `spreadsheet_safe` made this cell; any other cell is returned as it is."""
    if not cell.startswith("'"):
        return cell
    text = _ESCAPE.sub(lambda escape: escape[0].encode().decode("unicode_escape"), cell[1:])
    return text if spreadsheet_safe(text) == cell else cell
