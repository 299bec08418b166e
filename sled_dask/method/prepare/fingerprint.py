"""A picture's fingerprint: the signs of its lowest cosines, which resizing and encoding keep."""

from collections.abc import Iterable

import cv2
import numpy as np

#: The picture is taken in grey at this side, and so many cosines are kept along each.
SIDE = 64
COSINES = 24
#: Copies differ in at most this many of the 576 signs. Of the tuning sets' images, re-encoded
#: copies differ in 20 as a rule, new scans of one slide in 66, and other lesions in 113 or more.
MOST_DIFFERENT = 92


def fingerprint_of(rgb: np.ndarray) -> str:
    """Take the fingerprint of a picture at the working size, in hexadecimal."""
    grey = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY).astype(np.float32)
    cosines = cv2.dct(cv2.resize(grey, (SIDE, SIDE), interpolation=cv2.INTER_AREA))
    return np.packbits(cosines[:COSINES, :COSINES] > 0).tobytes().hex()


def unpacked(fingerprints: np.ndarray) -> np.ndarray:
    """Turn (n, 72) bytes into (n, 24, 24) signs."""
    return np.unpackbits(fingerprints, axis=1).reshape(-1, COSINES, COSINES)


def flips() -> np.ndarray:
    """List which signs change if a picture is left, mirrored either way, or turned by half."""
    down, across = np.indices((COSINES, COSINES), np.uint8) % 2
    return np.array([0 * down, down, across, down ^ across])


def as_words(signs: np.ndarray) -> np.ndarray:
    return np.packbits(signs.reshape(len(signs), -1), axis=1).view(np.uint64)


def are_alike(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Tell for each two fingerprints, as bytes, whether they agree in any of the eight turns."""
    signs = unpacked(theirs)
    distances = (
        np.bitwise_count(ours.view(np.uint64) ^ way ^ flip).sum(axis=1)
        for way in (as_words(signs), as_words(signs.swapaxes(1, 2)))
        for flip in as_words(flips())
    )
    return np.min(list(distances), axis=0) <= MOST_DIFFERENT


def as_bytes(fingerprints: Iterable[str]) -> np.ndarray:
    size = COSINES**2 // 8
    codes = np.fromiter(map(bytes.fromhex, fingerprints), f"V{size}")
    return codes.view(np.uint8).reshape(-1, size)
