"""Recordings in and out: one reader a format, chosen by what the file holds.

Importing this package loads neither Polars nor SciPy; a reader that needs them is imported when it is used.
"""

from phyauth._recordings.base.output import atomic_output, spreadsheet_safe
from phyauth._recordings.messages.codec import Message, format_message, parse_message
from phyauth._recordings.reader import read, stream
from phyauth._recordings.writer import write

__all__ = [
    "Message",
    "atomic_output",
    "format_message",
    "parse_message",
    "read",
    "spreadsheet_safe",
    "stream",
    "write",
]
