"""Reading the pixels of DICOM images. Compressed images are decoded in a separate process.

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

from ....runtime.process import python_command
from .export import Export, open_export
from .headers import Plane

# This matches what a decoder prints about damaged data.
CORRUPT_PATTERN = rb"(?i)corrupt jpeg|premature end"


def read_uncompressed(export: Export, planes: list[Plane]) -> Iterator[np.ndarray]:
    """Yield the pixels of the uncompressed `planes` of one file."""
    first = planes[0]
    kind = first.dtype
    shape = (first.number("Rows"), first.number("Columns"))
    bits = 8 * kind.itemsize
    size = shape[0] * shape[1] * kind.itemsize
    spare = 0 if kind.kind == "f" else bits - first.number("BitsStored", default=bits)
    with export.open(first.member) as file:
        for plane in planes:
            file.seek((plane.offset or 0) + plane.index * size)
            image = np.frombuffer(file.read(size), kind).reshape(shape)
            yield image << spare >> spare if spare > 0 else image


def read_pixels(files: Sequence[list[Plane]]) -> Iterator[tuple[Plane, np.ndarray | None]]:
    """Yield each plane of these `files` with its pixels.

    If one cannot be read, yield None for it and stop.
    """
    compressed = []
    planes: list[Plane] = []
    try:
        with open_export() as export:
            for planes in files:
                if planes[0].offset is not None and planes[0].number("BitsAllocated") > 1:
                    yield from zip(planes, read_uncompressed(export, planes), strict=True)
                else:
                    compressed.append(planes)
        if not compressed:
            return
        with (
            TemporaryFile() as decoder_output,
            subprocess.Popen(
                python_command(__name__),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=decoder_output,
            ) as decoder,
        ):
            assert decoder.stdin is not None and decoder.stdout is not None
            for planes in compressed:
                pickle.dump(planes[0].member, decoder.stdin)
                decoder.stdin.flush()
                shape = -1, planes[0].number("Rows"), planes[0].number("Columns")
                images = pickle.load(decoder.stdout).reshape(shape)
                decoder_output.seek(0)
                if re.search(CORRUPT_PATTERN, decoder_output.read(2**20)):
                    raise ValueError
                yield from ((plane, images[plane.index]) for plane in planes)
    except MemoryError:
        raise
    except Exception:  # the decoders' own words may name the file
        yield planes[0], None


def main() -> None:
    """Decode each member that the parent process sends, and send back its pixels."""
    with open_export() as export:
        while sys.stdin.buffer.peek():  # type: ignore[union-attr]
            with export.open(pickle.load(sys.stdin.buffer)) as file:
                pickle.dump(dcmread(file, force=True).pixel_array, sys.stdout.buffer)
            sys.stdout.buffer.flush()
