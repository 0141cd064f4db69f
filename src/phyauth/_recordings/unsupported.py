"""Kinds of file that people have, and that phyauth does not read: what each is, and what to do about it."""

import re

_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as .xlsx or CSV",
    b"\x80\x02": "a pickle, and loading one could run code. Save the data as NPZ or CSV",
    b"\x80\x03": "a pickle, and loading one could run code. Save the data as NPZ or CSV",
    b"\x80\x04\x95": "a pickle, and loading one could run code. Save the data as NPZ or CSV",
    b"\x80\x05\x95": "a pickle, and loading one could run code. Save the data as NPZ or CSV",
    b"SQLite format 3": "an SQLite database. Export the table as CSV",
    b"ARROW1": "an Arrow or Feather file. Save it as Parquet",
    b"Obj\x01": "an Avro file. Save it as Parquet or JSON Lines",
    b"CDF\x01": "a NetCDF 3 file. Save it as CSV or HDF5",
    b"CDF\x02": "a NetCDF 3 file. Save it as CSV or HDF5",
    b"TDSm": "a LabVIEW TDMS file. Export it as CSV",
    b"#ROSBAG": "a ROS bag. Export the topic as CSV",
    b"%PDF": "a PDF document. Export the data behind it as CSV",
    b"{\\rtf": "a text with formatting. Save it as plain text",
    b"\x89PNG": "a picture. Export the data behind it as CSV",
    b"\xff\xd8\xff": "a picture. Export the data behind it as CSV",
    b"version https://git-lfs": "only a pointer to a file in Git LFS. Fetch that with git lfs pull",
    b"7z\xbc\xaf": "packed with 7-Zip. Unpack it first",
    b"Rar!": "packed with RAR. Unpack it first",
    b"BZh9": "packed with bzip2. Unpack it first",
    b"\xfd7zXZ": "packed with xz. Unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it first",
}
_PATTERNS = {
    rb"(?s).{257}ustar": "a tar archive. Unpack it first",
    rb"(?i)\s*<(?:!doctype html|html)": "a web page. If it was downloaded, fetch the raw file instead",
    rb"\s*<(?:\?xml|[A-Za-z][\w:-]*(?: [^<>]*)?>\s*<)": "XML. Export the data as CSV or JSON Lines",
    rb"(?:#[^\n]*\n|\s)*+[\w.-]+(?:,[\w.-]+=(?:[^\s,\\]|\\.)+)* [\w.-]+=\S+ \d{10,19}\r?\n": (
        "InfluxDB's line protocol. Export the data as CSV, with influx query --raw"
    ),
}
_HEAD_BYTES = 4096

ANY_OTHER = (
    "It is not a recording in a format that phyauth reads: CSV, TSV, JSON Lines, NPZ, NPY, Parquet, xlsx, "
    ".mat, HDF5, and ESP32, Intel 5300, Atheros, Nexmon, PicoScenes and FeitCSI captures."
)


def unsupported_kind(head: bytes) -> str | None:
    head = head[:_HEAD_BYTES].removeprefix(b"\xef\xbb\xbf")
    kinds = [kind for magic, kind in _NOT_READ.items() if head.startswith(magic)]
    kinds += [kind for pattern, kind in _PATTERNS.items() if re.match(pattern, head)]
    return next(iter(kinds), None)
