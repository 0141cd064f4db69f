"""The decisions file: one row for each packet, written batch by batch."""

from typing import BinaryIO

import polars as pl

from phyauth._center import Decisions
from phyauth._errors import DataError
from phyauth._recordings.base.output import spreadsheet_safe


class DecisionWriter:
    """Writes JSON Lines if the suffix asks for it, and otherwise CSV."""

    def __init__(self, file: BinaryIO, suffix: str) -> None:
        if suffix.lower() in (".npz", ".parquet", ".xlsx", ".mat", ".gz"):
            raise DataError(f"Decisions are not written as {suffix}. Name a .csv or a .jsonl file.")
        self._file, self._as_json, self._first = file, suffix.lower() in (".jsonl", ".ndjson"), True

    def write(self, decisions: Decisions) -> None:
        frame = decisions.to_frame()
        if self._as_json:
            self._file.write(frame.write_ndjson().encode())
        else:
            for name in ("sensor", "detail", "suspect", "rival"):
                texts = frame[name].drop_nulls().unique()
                if unsafe := {text: safe for text in texts if (safe := spreadsheet_safe(text)) != text}:
                    frame = frame.with_columns(pl.col(name).replace(unsafe))
            self._file.write(frame.write_csv(include_header=self._first).encode())
        self._first = False
        self._file.flush()
