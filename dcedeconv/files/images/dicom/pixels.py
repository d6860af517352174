"""The pixels of images. Compressed ones are decoded in a process of their own.

A decoder may abort its process on a damaged image, or only print that the data is corrupt.
"""

import pickle
import re
import subprocess
import sys
from collections.abc import Iterator, Sequence
from tempfile import TemporaryFile

import numpy as np
from pydicom.filereader import dcmread

from ....support.machine import python_command
from .export import Export, opened
from .headers import Plane

CORRUPT = rb"(?i)corrupt jpeg|premature end"  # as a decoder prints it


def plain(export: Export, planes: list[Plane]) -> Iterator[np.ndarray]:
    first = planes[0]
    kind, shape = first.dtype, (first.number("Rows"), first.number("Columns"))
    bits, size = 8 * kind.itemsize, shape[0] * shape[1] * kind.itemsize
    spare = 0 if kind.kind == "f" else bits - first.number("BitsStored", default=bits)
    with export.open(first.member) as file:
        for plane in planes:
            file.seek((plane.offset or 0) + plane.index * size)
            image = np.frombuffer(file.read(size), kind).reshape(shape)
            yield image << spare >> spare if spare > 0 else image


def images_of(files: Sequence[list[Plane]]) -> Iterator[tuple[Plane, np.ndarray | None]]:
    """Each plane of these `files` with its pixels, or with None, at which it ends."""
    packed = []
    planes: list[Plane] = []
    try:
        with opened() as export:
            for planes in files:
                if planes[0].offset is not None and planes[0].number("BitsAllocated") > 1:
                    yield from zip(planes, plain(export, planes), strict=True)
                else:
                    packed.append(planes)
        if not packed:
            return
        with (
            TemporaryFile() as said,
            subprocess.Popen(
                python_command(__name__), stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=said
            ) as decoder,
        ):
            assert decoder.stdin is not None and decoder.stdout is not None
            for planes in packed:
                pickle.dump(planes[0].member, decoder.stdin)
                decoder.stdin.flush()
                shape = -1, planes[0].number("Rows"), planes[0].number("Columns")
                images = pickle.load(decoder.stdout).reshape(shape)
                said.seek(0)
                if re.search(CORRUPT, said.read(2**20)):
                    raise ValueError
                yield from ((plane, images[plane.index]) for plane in planes)
    except MemoryError:
        raise
    except Exception:  # the decoders' own words may name the file
        yield planes[0], None


def main() -> None:
    with opened() as export:
        while sys.stdin.buffer.peek():  # type: ignore[union-attr]
            with export.open(pickle.load(sys.stdin.buffer)) as file:
                pickle.dump(dcmread(file, force=True).pixel_array, sys.stdout.buffer)
            sys.stdout.buffer.flush()
