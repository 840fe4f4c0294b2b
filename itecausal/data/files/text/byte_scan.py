"""One quick pass over a text file's bytes, to tell whether pandas' reading of it can be trusted."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

_BLOCK_BYTES = 2**18
_NEWLINE, _QUOTE, _SPACE, _ZERO = b'\n" 0'


@dataclass(frozen=True)
class ByteScan:
    """What stands after the header.

    Attributes
    ----------
    lines, separators
        How many there are, without empty lines at the end.
    padded
        The columns in which a cell starts like ``007``, if no separator is quoted.
    odd
        Whether there are bytes that mean something else to pandas than to this package.
    """

    lines: int
    separators: int
    quoted: bool
    padded: frozenset[int]
    odd: bool


def survey(path: Path, skip: int, separator: str, width: int, first_is_text: bool) -> ByteScan:
    """Count what follows the first `skip` lines; a first column of text is not searched."""
    lines = separators = 0
    quoted = odd = False
    padded: set[int] = set()
    ending = b""
    with open(path, "rb") as stream:
        for _ in range(skip):
            odd |= b"\r" in stream.readline(_BLOCK_BYTES).removesuffix(b"\r\n")
        while block := stream.read(_BLOCK_BYTES) + stream.readline(_BLOCK_BYTES):
            codes = np.frombuffer(block, np.uint8)
            newline, separates = codes == _NEWLINE, codes == ord(separator)
            lines += int(np.count_nonzero(newline))
            separators += int(np.count_nonzero(separates))
            odd |= b"\0" in block or b"\x1a" in block or ending[-1:] not in (b"", b"\n")
            ending = block[-100:]

            before = separates if first_is_text else separates | newline
            if b" " in block:
                before = before | (codes == _SPACE)
            if b'"' in block:
                quoted, before = True, before | (codes == _QUOTE)
            zero = codes[:-1] == _ZERO
            zero[1:] &= before[:-2]
            zero &= codes[1:] - np.uint8(_ZERO) < 10
            if (zero[1:] if first_is_text else zero).any():
                edges = np.flatnonzero(separates | newline)
                columns = np.searchsorted(edges, np.flatnonzero(zero)) % width
                padded.update(np.flatnonzero(np.bincount(columns)).tolist())
    lines += 1 - ending[len(ending.rstrip(b"\r\n")) :].count(b"\n")
    return ByteScan(lines, separators, quoted, frozenset(padded), odd)
