"""Copies one block of an array along any strides, tile by tile.

A tile has whole lines of the cache on both sides. Its offsets are listed once, so that the innermost loop is
long however short the axes are.
"""

import numpy as np

from .compiled import compiled, inlined
from .lanes import add_row, set_row

LENGTH, OLD_STRIDE, NEW_STRIDE, _TILE, _CUT = range(5)  # of a loop. _CUT marks one that ends in a short tile
RUN = 32  # elements of a tile that follow each other, on each side
SMALLEST_TILE = 256
_LARGEST_TILE = (4 * RUN) ** 2  # no run is made longer than four times what is asked
SHORTEST_ROW = 8  # that is copied as one, if it is contiguous on both sides
_SHAPES = 4  # of tiles: on each side one loop is cut, and may end in a shorter tile
_Place = tuple[np.ndarray, int]


@compiled
def tile_room(rank: int) -> tuple[np.ndarray, np.ndarray]:
    """For the loops of a block, and for [shape of a tile, side, offset]."""
    return np.empty((rank, _CUT + 1), np.int64), np.empty((_SHAPES, 2, _LARGEST_TILE), np.int64)


@inlined
def copy_block(
    source: _Place,
    target: _Place,
    loops: np.ndarray,
    offsets: np.ndarray,
    factor: float,
    add: bool,
    share: tuple[int, int, int, int],
) -> None:
    """The loops are in the order of the target's strides.

    `share` has where the part to copy begins and ends, out of how much, and how far to round up.
    """
    (old, old_at), (new, new_at), (low, high, whole, rounding), row = source, target, share, 1
    is_contiguous = len(loops) > 0 and loops[0, OLD_STRIDE] == 1 and loops[0, NEW_STRIDE] == 1
    if is_contiguous and loops[0, LENGTH] >= SHORTEST_ROW:
        row, loops[0, LENGTH] = loops[0, LENGTH], 1
    tiles, listed = _choose_tile(loops), 0
    for number in range((tiles * low + rounding) // whole, (tiles * high + rounding) // whole):
        i, j, shape, size, rest = old_at, new_at, np.int64(0), 1, number
        for loop in range(len(loops)):
            length, tile = loops[loop, LENGTH], loops[loop, _TILE]
            if tile < length:
                count = (length + tile - 1) // tile
                first, rest = rest % count * tile, rest // count
                i, j = i + first * loops[loop, OLD_STRIDE], j + first * loops[loop, NEW_STRIDE]
                if first + tile > length:
                    shape, tile = shape | loops[loop, _CUT], length - first
            size *= tile
        if not listed & 1 << shape:
            _list_offsets(loops, shape, offsets)
            listed |= 1 << int(shape)
        if row > 1:
            for n in range(size):
                to, at = j + offsets[shape, 1, n], i + offsets[shape, 0, n]
                if add:
                    add_row(new, to, old, at, row, factor)
                else:
                    set_row(new, to, old, at, row, factor)
        elif add:
            for n in range(size):
                new[np.uint64(j + offsets[shape, 1, n])] += factor * old[np.uint64(i + offsets[shape, 0, n])]
        else:
            for n in range(size):
                new[np.uint64(j + offsets[shape, 1, n])] = factor * old[np.uint64(i + offsets[shape, 0, n])]


@inlined
def _extent(length: int, wanted: int) -> int:
    return length if length < 2 * wanted else wanted


@inlined
def _choose_tile(loops: np.ndarray) -> int:
    """Fills in the extent of a tile along each loop, and returns the number of tiles."""
    for loop in range(len(loops)):
        loops[loop, _TILE] = 1
    size = 1
    while size < RUN:
        fastest = -1
        for loop in range(len(loops)):
            is_free = loops[loop, _TILE] == 1 < loops[loop, LENGTH]
            if is_free and (fastest < 0 or loops[loop, OLD_STRIDE] < loops[fastest, OLD_STRIDE]):
                fastest = loop
        if fastest < 0:
            break
        loops[fastest, _TILE] = _extent(loops[fastest, LENGTH], -(-RUN // size))
        size *= loops[fastest, _TILE]
    run, tiles, cut = 1, 1, 1
    for loop in range(len(loops)):
        length, tile = loops[loop, LENGTH], loops[loop, _TILE]
        if tiles == 1:
            others = size // tile
            tile = _extent(length, max(tile, -(-RUN // run), -(-SMALLEST_TILE // others)))
            size, run, loops[loop, _TILE] = others * tile, run * tile, tile
        tiles *= (length + tile - 1) // tile
        if length % tile:
            loops[loop, _CUT], cut = cut, 2 * cut
        else:
            loops[loop, _CUT] = 0
    return tiles


@inlined
def _list_offsets(loops: np.ndarray, shape: int, offsets: np.ndarray) -> None:
    offsets[shape, 0, 0] = offsets[shape, 1, 0] = 0
    size = 1
    for loop in range(len(loops)):
        tile = loops[loop, _TILE]
        extent = loops[loop, LENGTH] % tile if shape & loops[loop, _CUT] else tile
        old, new = loops[loop, OLD_STRIDE], loops[loop, NEW_STRIDE]
        for n in range(np.uint64(size), np.uint64(size * extent)):
            offsets[shape, 0, n] = offsets[shape, 0, n - np.uint64(size)] + old
            offsets[shape, 1, n] = offsets[shape, 1, n - np.uint64(size)] + new
        size *= extent
