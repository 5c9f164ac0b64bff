"""The regions into which curves cut a square, and where to sample them."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from epijax.analysis.continuation.axis import LENGTH

PIXELS = 400
_LEAST_PIXELS = 6


class Regions:
    """`places` holds a grid, and the innermost point of each region that the grid misses."""

    def __init__(self, curves: list[np.ndarray], grid: int) -> None:
        self.centres = LENGTH * (np.arange(PIXELS) + 0.5) / PIXELS
        is_open = np.ones((PIXELS, PIXELS), bool)
        for curve in curves:
            shares = np.linspace(0, 1, 64)[:, None, None]
            dense = (curve[:-1] + shares * np.diff(curve, axis=0)).reshape(-1, 2)
            is_open[*np.clip(dense * PIXELS / LENGTH, 0, PIXELS - 1).astype(int).T] = False
        self._labels, count = ndimage.label(is_open)
        ticks = ((np.arange(grid) + 0.5) * PIXELS / grid).astype(int)
        pixels = [(i, j) for i in ticks for j in ticks]
        depth = ndimage.distance_transform_edt(np.pad(is_open, 1))[1:-1, 1:-1]
        sampled = {self._labels[pixel] for pixel in pixels}
        sizes = np.bincount(self._labels.ravel())
        for label in range(1, count + 1):
            if label not in sampled and sizes[label] >= _LEAST_PIXELS:
                pixels.append(ndimage.maximum_position(depth, self._labels, label))
        self._pixels: np.ndarray = np.array(pixels)
        self.places = self.centres[self._pixels]

    def nearest(self) -> np.ndarray:
        """For each pixel, the index of the nearest place within its region."""
        owners = np.full(self._labels.shape, -1)
        labels = self._labels[*self._pixels.T]
        for label in set(labels) - {0}:
            inside, own = self._labels == label, np.flatnonzero(labels == label)
            owners[inside] = own[KDTree(self._pixels[own]).query(np.argwhere(inside))[1]]
        beside = ndimage.distance_transform_edt(owners < 0, return_indices=True)[1]
        return owners[*beside]
