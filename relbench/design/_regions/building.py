"""Building a region: the performances at every cell's centre, held against their limits.

The cells are cut into chunks, each of which needs only the grid and its own range of numbers.
A chunk is judged in blocks of whole rows, small enough to stay in the processor's cache. The
leading parameters repeat in every row, so one block of coordinates is reused, and only the
parameters that change are written again.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, warn
from relbench.core._files import PathLike
from relbench.core._parallel import map_chunks
from relbench.design._regions import checkpoints, regionfile
from relbench.design._regions.grid import Grid, centres_along
from relbench.design._regions.region import Region
from relbench.design._regions.regionfile import Contents, Record
from relbench.design._regions.rows import Row, longest_row
from relbench.design._regions.specification import Specification, specify
from relbench.design._regions.storage import PIECE, Bits, check_layout, laid_out, pack

_BLOCK_CELLS = 2**15
_CHUNKS_WANTED = 32  # enough to keep several workers busy


def build_region(
    performance: Callable[[Array], Any],
    grid: Grid,
    *,
    limits: Any = None,
    vectorized: bool = True,
    storage: str = "auto",
    partitions: int | None = None,
    checkpoint: PathLike | None = None,
    workers: int = 1,
    executor: Any = None,
) -> Region:
    """Find the cells of a grid at whose centres every performance is within its limits.

    Parameters
    ----------
    performance : callable
        Takes ``x``, in which ``x[i]`` is parameter i: a read-only array of many points. It gives
        one performance, a list of them or a dict. A NaN is outside the region.
    grid : Grid
        The box of parameters and its cells.
    limits : tuple, list or dict, optional
        To match the performances: ``(low, high)``, a list of such pairs or a dict. The ends are
        included, and ``None`` leaves one open. Without limits, the function gives True or False.
    vectorized : bool, default True
        If false, the function takes one point at a time, and ``x[i]`` is a number.
    storage : {"auto", "bits", "runs"}, default "auto"
        One bit a cell, the lengths of runs, or the smaller of those two.
    partitions : int, optional
        The number of partitions of the runs. By default, one for every 64 runs.
    checkpoint : str or path-like, optional
        A file that receives each finished chunk. After an interruption, the same call resumes.
    workers : int, default 1
        The number of threads. It does not change the result.
    executor : concurrent.futures.Executor or Dask client, optional
        Does the work in place of the threads. A plain Python function needs processes to gain.

    Returns
    -------
    Region
        The acceptable cells.

    Warns
    -----
    DataWarning
        If a performance is NaN in some cells.

    References
    ----------
    O. V. Abramov and D. A. Nazarov, "Regions of acceptability approximation in reliability
    design", 2012.

    Examples
    --------
    The unit disc has the area π.

    >>> from relbench import design
    >>> grid = design.Grid({"a": (-1, 1), "b": (-1, 1)}, cells=500)
    >>> disc = design.build_region(lambda x: x[0] ** 2 + x[1] ** 2, grid, limits=(None, 1))
    >>> round(disc.volume, 2), disc.contains({"a": 0.9, "b": 0.9})
    (3.14, False)
    """
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a design.Grid(bounds, cells), not {grid!r:.80}")
    specification = specify(performance, limits, vectorized)
    layout = check_layout(storage, partitions)
    chunking = _chunking(grid, vectorized)
    run = partial(map_chunks, workers=workers, executor=executor, label="building the region")

    header = regionfile.describe(grid, layout)
    if checkpoint is None:
        contents = Contents.empty(header, grid)
    else:
        # The function may run only where the workers are, so the sample is taken there too.
        identify = partial(checkpoints.identify_build, specification, chunking.cells)
        (header["build"],) = run(identify, [grid], total=1)
        contents = checkpoints.resume(checkpoint, header)

    starts = range(contents.cells_done, grid.size, chunking.cells)
    judge = partial(_judge_chunk, specification, grid, chunking)
    with checkpoints.appending(checkpoint, contents) as add:
        for record in run(judge, starts, total=len(starts)):
            add(record)

    if contents.undefined:
        warn(
            f"a performance is NaN in {contents.undefined:,} of the {grid.size:,} cells; "
            "they count as outside the region",
            DataWarning,
        )
    return Region(grid, contents.undefined, laid_out(Bits(contents.bits, grid.size), layout))


class _Chunking(NamedTuple):
    """The ``cells`` in a chunk, which make whole bytes and whole rows of this kind."""

    row: Row
    cells: int


def _chunking(grid: Grid, vectorized: bool) -> _Chunking:
    """A checkpoint records the size of its chunks, so a change here would orphan stored ones."""
    fewest = 4096 if vectorized else 8
    most = PIECE // 2 if vectorized else 4096
    wanted = min(max(grid.size // _CHUNKS_WANTED, fewest), most)
    row = longest_row(grid.shape, min(wanted // 8, _BLOCK_CELLS))
    eight_rows = 8 * row.cells
    return _Chunking(row, cells=wanted // eight_rows * eight_rows)


class _LaterParameter(NamedTuple):
    """A parameter that is constant within a row, and so has one of its ``values`` for each."""

    axis: int
    values: Array
    changes: Array  # for each block, whether its values differ from those of the block before


def _judge_chunk(
    specification: Specification, grid: Grid, chunking: _Chunking, start: int
) -> Record:
    """The verdicts on the chunk that begins with cell number ``start``."""
    # Once glibc has freed a large array, it keeps smaller ones' memory for reuse. Otherwise every
    # temporary array of the user's function would be paged in afresh for every block.
    np.empty(2**24, np.uint8)

    row = chunking.row
    rows = min(chunking.cells, grid.size - start) // row.cells
    block_rows = min(max(_BLOCK_CELLS // row.cells, 1), rows)
    block = _block_of_leading_parameters(grid, row, block_rows)
    later = _later_parameters(grid, row, start // row.cells + np.arange(rows), block_rows)

    # The user's function sees the block through a view that cannot spoil it.
    points = block.reshape(len(block), -1)
    points.flags.writeable = False

    inside = np.ones((rows, row.cells), bool)
    undefined = 0
    for number, first_row in enumerate(range(0, rows, block_rows)):
        these_rows = slice(first_row, first_row + block_rows)
        verdicts = inside[these_rows]
        for parameter in later:
            if parameter.changes[number]:
                block[parameter.axis, : len(verdicts)] = parameter.values[these_rows, None]
        undefined += specification.judge(points[:, : verdicts.size], verdicts.reshape(-1))
    return Record(pack(inside.ravel()), inside.size, undefined)


def _block_of_leading_parameters(grid: Grid, row: Row, block_rows: int) -> Array:
    """Coordinates by parameter, row and cell, with those of the later parameters left unset."""
    block = np.empty((len(grid.shape), block_rows, row.cells))
    for axis in range(row.axes):
        values = centres_along(grid, axis)
        period = values.repeat(math.prod(grid.shape[:axis]))
        block[axis].reshape(-1, len(period))[:] = period
    return block


def _later_parameters(
    grid: Grid, row: Row, row_numbers: Array, block_rows: int
) -> list[_LaterParameter]:
    """The values that the parameters beyond a row's axes have in each of these rows."""
    block_starts = range(0, len(row_numbers), block_rows)
    parameters = []
    for axis in range(row.axes, len(grid.shape)):
        row_numbers, indices = np.divmod(row_numbers, grid.shape[axis])
        row_changes = np.ones(len(indices), bool)
        row_changes[block_rows:] = indices[block_rows:] != indices[:-block_rows]
        changes = np.logical_or.reduceat(row_changes, block_starts)
        parameters.append(_LaterParameter(axis, centres_along(grid, axis, indices), changes))
    return parameters
