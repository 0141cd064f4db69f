"""Text in any encoding and with any line ending, as blocks of whole UTF-8 lines."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phyauth._errors import DataError
from phyauth._recordings.base import limits
from phyauth._recordings.base.sources import Input

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Block:
    """`count` lines, each ending in a line feed, of which the first is line `first` of its file."""

    data: bytes
    first: int
    count: int

    def lines(self) -> list[bytes]:
        return self.data.split(b"\n")[:-1]

    def after(self, skipped: int) -> "Block":
        return Block(self.data.split(b"\n", skipped)[-1], self.first + skipped, self.count - skipped)

    def __add__(self, later: "Block") -> "Block":
        return Block(self.data + later.data, self.first, self.count + later.count)


def occurrences(data: bytes, character: str) -> int:
    """Several times faster than `bytes.count`."""
    codes, step = np.frombuffer(data, np.uint8), 2**16  # pieces that stay in the cache
    return sum(
        int(np.count_nonzero(codes[at : at + step] == ord(character))) for at in range(0, len(data), step)
    )


def wide_encoding(head: bytes, stated: str | None = None) -> str | None:
    """The name of the encoding if it is UTF-16 or UTF-32, in which a line feed is not one byte."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return stated if stated and b"\0" in head[:400] and b"\0" in "\n".encode(stated) else None


def blocks(opened: Input) -> Iterator[Block]:
    first, unfinished = 1, b""
    for chunk in _with_line_feeds(_narrow(opened)):
        data = b""
        if end := chunk.rfind(b"\n") + 1:
            data, unfinished = b"".join((unfinished, memoryview(chunk)[:end])), b""
        unfinished += chunk[end:]
        _check_lengths(data, first)
        if data:
            block = Block(_as_utf8(data, first, opened), first, occurrences(data, "\n"))
            first += block.count
            yield block
        _check_lengths(unfinished, first)
    if unfinished.strip(b"\x1a\0 "):  # DOS ends a file with Ctrl-Z, and a power cut with zeros
        yield Block(_as_utf8(unfinished.rstrip(b"\x1a") + b"\n", first, opened), first, 1)


def _narrow(opened: Input) -> Iterator[bytes]:
    encoding = wide_encoding(opened.head, opened.options.encoding)
    if encoding is None:
        return opened.chunks()
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    try:
        decoder.decode(opened.head[:4])
    except UnicodeError:
        raise DataError(f"It has no byte-order mark. Give --encoding {encoding}-le or -be.") from None
    decoder.reset()
    return (decoder.decode(chunk).encode() for chunk in opened.chunks())


def _with_line_feeds(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """A carriage return ends its line at once, since a live stream may not send the line feed yet."""
    after_return = False
    for chunk in filter(None, chunks):
        if after_return and chunk.startswith(b"\n"):
            chunk = chunk[1:]
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield chunk


def _check_lengths(data: bytes, first: int) -> None:
    start = 0
    while len(data) - start > limits.LINE_BYTES:
        end = data.rfind(b"\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            line = first + data.count(b"\n", 0, start)
            raise DataError(f"Line {line} is longer than the limit of {limits.LINE_BYTES // limits.MIB} MiB.")
        start = end + 1


def _as_utf8(data: bytes, first: int, opened: Input) -> bytes:
    """Lines that are valid UTF-8 are taken as such, so one garbled line does not change the others."""
    if data.isascii():
        return data
    data = data.replace(codecs.BOM_UTF8, b"")  # files that were joined have one each
    if _is_utf8(data):
        return data
    lines = data.split(b"\n")
    foreign = [row for row, line in enumerate(lines) if not _is_utf8(line)]
    for row in foreign:
        text = lines[row].decode(opened.options.encoding or _likely_encoding(lines[row]), "replace")
        lines[row] = text.replace("\n", " ").encode(errors="replace")
    if not opened.options.encoding:
        what = "not UTF-8, so read as Windows-1252 (name another code page with --encoding)"
        opened.notes.count(what, [first + row for row in foreign])
    return b"\n".join(lines)


def _likely_encoding(line: bytes) -> str:
    """UTF-8 with a stray byte still has letters of several bytes, which a code page seldom makes."""
    text = line.decode(errors="replace")
    strays, foreign = text.count("\ufffd"), sum(not letter.isascii() for letter in text)
    return "utf-8" if foreign >= 2 * strays else "cp1252"


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
