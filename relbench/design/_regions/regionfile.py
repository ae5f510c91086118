"""The file of a region, format 1. A checkpoint is the same file, still growing.

A line of magic and a line of JSON are followed by records of consecutive cells. A record is three
little-endian 64-bit integers (cells, undefined cells, bytes of data), the packed bits compressed
by zlib, and the CRC-32 of the whole file so far, less the earlier checksums.
"""

from __future__ import annotations

import json
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import InputError, located
from relbench.core._files import PathLike, atomic_write
from relbench.design._regions.grid import Grid
from relbench.design._regions.storage import (
    PIECE,
    Layout,
    Store,
    bytes_for,
    check_layout,
    pack,
    pieces,
)

FORMAT = 1
_MAGIC = b"relbench region\n"
_LONGEST_HEADER = 2**22
_RECORD_HEAD = struct.Struct("<3Q")
_CHECKSUM = struct.Struct("<I")


class Record(NamedTuple):
    """The packed verdicts on some consecutive cells, and how many of them were NaN."""

    bits: Array
    cells: int
    undefined: int


@dataclass
class Contents:
    """The sound part of a file: its first ``cells_done`` cells, in ``sound_bytes`` bytes."""

    header: dict[str, Any]
    grid: Grid
    bits: Array
    checksum: int = 0
    sound_bytes: int = 0
    cells_done: int = 0
    undefined: int = 0

    @classmethod
    def empty(cls, header: dict[str, Any], grid: Grid) -> Contents:
        """Contents with room for all the cells, and none done."""
        return cls(header, grid, np.zeros(bytes_for(grid.size), np.uint8))

    def add(self, record: Record) -> None:
        """Take the next cells. Every record but the last fills whole bytes."""
        first_byte = self.cells_done // 8
        self.bits[first_byte : first_byte + len(record.bits)] = record.bits
        self.cells_done += record.cells
        self.undefined += record.undefined


@contextmanager
def file_errors(path: PathLike, doing: str) -> Iterator[None]:
    """Turn the system's complaints about a file into an InputError."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {path!r:.80}")
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot {doing} the file ({error.strerror or error})") from None


def describe(grid: Grid, layout: Layout) -> dict[str, Any]:
    """The header of a file."""
    return {
        "format": FORMAT,
        "names": list(grid.names),
        "low": grid.low.tolist(),
        "high": grid.high.tolist(),
        "cells": list(grid.shape),
        "storage": layout.storage,
        "partitions": layout.partitions,
    }


def write(path: PathLike, grid: Grid, store: Store, undefined: int, overwrite: bool) -> None:
    """Write a whole region to a scratch file, which then takes the name ``path``."""
    with (
        file_errors(path, "write"),
        atomic_write(path, overwrite=overwrite) as scratch,
        open(scratch, "wb") as file,
    ):
        checksum = write_header(file, describe(grid, Layout(store.kind, store.partitions)))
        for flags in pieces(store):
            checksum = write_record(file, checksum, Record(pack(flags), len(flags), undefined))
            undefined = 0  # only the sum over the records matters, so the first has it all
        to_disk(file)


def write_header(file: BinaryIO, header: Mapping[str, Any]) -> int:
    """Begin a file, and give the checksum so far."""
    text = _MAGIC + json.dumps(header, allow_nan=False).encode() + b"\n"
    file.write(text)
    return zlib.crc32(text)


def write_record(file: BinaryIO, checksum: int, record: Record) -> int:
    """Add a record to a file that has this checksum so far, and give the new one."""
    data = zlib.compress(record.bits.tobytes(), level=1)
    body = _RECORD_HEAD.pack(record.cells, record.undefined, len(data)) + data
    checksum = zlib.crc32(body, checksum)
    file.write(body + _CHECKSUM.pack(checksum))
    return checksum


def to_disk(file: BinaryIO) -> None:
    """Make what was written outlast a power cut."""
    file.flush()
    os.fsync(file.fileno())


def read(path: PathLike) -> Contents:
    """Read up to the first record that is cut short or damaged."""
    with file_errors(path, "read"), open(Path(path).expanduser(), "rb") as file, located(path):
        if file.read(len(_MAGIC)) != _MAGIC:
            raise InputError("this is not a saved region, or it is truncated")
        line = file.readline(_LONGEST_HEADER)
        contents = _from_header(line)
        contents.checksum = zlib.crc32(_MAGIC + line)
        contents.sound_bytes = file.tell()

        size = contents.grid.size
        while contents.cells_done < size and _read_record(file, contents):
            contents.sound_bytes = file.tell()
        if contents.cells_done == size and file.read(1):
            raise InputError("the file is damaged: it goes on after its last cell")
        return contents


def _from_header(line: bytes) -> Contents:
    damaged = InputError("the header is truncated or damaged")
    if not line.endswith(b"\n"):
        raise damaged
    try:
        header = json.loads(line)
        if header["format"] != FORMAT:
            raise InputError(
                f"the file has format {header['format']!r:.20}, and this release reads format "
                f"{FORMAT}; upgrade relbench"
            )
        check_layout(header["storage"], header["partitions"])
        ranges = zip(header["low"], header["high"], strict=True)
        grid = Grid(dict(zip(header["names"], ranges, strict=True)), header["cells"])
    except InputError:  # this is a ValueError too, but one that says more
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged from None
    return Contents.empty(header, grid)


def _read_record(file: BinaryIO, contents: Contents) -> bool:
    """Add the next record to the contents if it is sound, and say whether it was."""
    cells_left = contents.grid.size - contents.cells_done
    try:
        # The sizes are checked before they are used, so a damaged file cannot exhaust the memory.
        head = file.read(_RECORD_HEAD.size)
        cells, undefined, length = _RECORD_HEAD.unpack(head)
        if not 0 < cells <= min(cells_left, PIECE) or length > PIECE:
            return False
        if cells % 8 and cells < cells_left:
            return False

        data = file.read(length)
        checksum = zlib.crc32(head + data, contents.checksum)
        if _CHECKSUM.unpack(file.read(_CHECKSUM.size)) != (checksum,):
            return False
        bits = np.frombuffer(zlib.decompressobj().decompress(data, PIECE // 8 + 1), np.uint8)
    except (struct.error, zlib.error):
        return False

    if len(bits) != bytes_for(cells):
        return False
    cells_in_last_byte = cells % 8 or 8
    spare_bits = int(bits[-1]) >> cells_in_last_byte
    if spare_bits:
        return False

    contents.add(Record(bits, cells, undefined))
    contents.checksum = checksum
    return True
