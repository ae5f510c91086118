"""Checkpoints: a region's file that grows chunk by chunk, and knows which build it belongs to."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from relbench.core._errors import InputError
from relbench.core._files import PathLike, atomic_write
from relbench.design._regions import regionfile
from relbench.design._regions.grid import Grid
from relbench.design._regions.regionfile import Contents, Record
from relbench.design._regions.specification import Specification

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def identify_build(specification: Specification, chunk_cells: int, grid: Grid) -> dict[str, Any]:
    """The header's entry ``build``. Every detail of it is part of format 1.

    A function cannot be stored safely, so it is known by its values at scattered cells.
    """
    samples = 256 if specification.vectorized else 8
    shares = np.arange(1, samples + 1) * _GOLDEN_RATIO % 1  # these spread evenly over 0 to 1
    x = np.ascontiguousarray(grid.centres((shares * grid.size).astype(int)).T)
    values = np.concatenate(specification.performances(x)).astype(float)
    return {
        "limits": repr([tuple(limits) for limits in specification.limits]),
        "chunk": chunk_cells,
        "sample": [f"{value:.9g}" for value in values],
    }


def resume(checkpoint: PathLike, header: dict[str, Any]) -> Contents:
    """What the checkpoint holds, if it is of this very build. A new one is begun if need be."""
    with regionfile.file_errors(checkpoint, "write"):
        path = Path(checkpoint).expanduser()
        if not path.exists():
            with atomic_write(path) as scratch, open(scratch, "wb") as file:
                regionfile.write_header(file, header)
                regionfile.to_disk(file)

    contents = regionfile.read(path)
    if not isinstance(contents.header.get("build"), dict):
        raise InputError(f"{path} is a saved region, not a checkpoint; choose another name")
    if difference := _first_difference(header, contents.header):
        raise InputError(f"{path} is a checkpoint for another {difference}; choose another name")
    return contents


def _first_difference(ours: dict[str, Any], stored: dict[str, Any]) -> str | None:
    """The first respect in which two headers describe different builds, if any."""
    if any(stored[key] != ours[key] for key in ("names", "low", "high", "cells")):
        return "grid"
    if stored["build"].get("limits") != ours["build"]["limits"]:
        return "set of limits"
    if stored["build"].get("chunk") != ours["build"]["chunk"]:
        return "size of chunk"

    try:
        our_sample = np.array(ours["build"]["sample"], float)
        stored_sample = np.array(stored["build"]["sample"], float)
        # The last digits may differ on another processor.
        alike = np.allclose(our_sample, stored_sample, rtol=1e-7, atol=0, equal_nan=True)
    except (KeyError, TypeError, ValueError):
        alike = False
    return None if alike else "performance function"


@contextmanager
def appending(
    checkpoint: PathLike | None, contents: Contents
) -> Iterator[Callable[[Record], None]]:
    """A function that adds a record to the contents, and to the checkpoint if there is one."""
    if checkpoint is None or contents.cells_done == contents.grid.size:
        yield contents.add
        return

    # Only our own writes are guarded: an OSError of the user's function must pass unchanged.
    with regionfile.file_errors(checkpoint, "write"):
        file = open(Path(checkpoint).expanduser(), "r+b")  # noqa: SIM115

    def add(record: Record) -> None:
        with regionfile.file_errors(checkpoint, "write"):
            contents.checksum = regionfile.write_record(file, contents.checksum, record)
            file.flush()
        contents.add(record)

    with file:
        file.seek(contents.sound_bytes)
        file.truncate()  # a record that was cut short is done again
        yield add
        regionfile.to_disk(file)
