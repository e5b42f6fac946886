"""The geometry of places on the globe, given as longitudes and latitudes in degrees."""

import numpy as np
from scipy.spatial import KDTree

from copulatest._utils.validation import Array

_RADIUS = 6371.0  # the Earth's mean, in km
_HOLE = 1.75  # a step this many times those beside it skips cells, as where one row is left out
_JUMP = 4  # times the usual step; on a map, cells that far apart are no neighbours
_TRACK = 2  # the usual step along a track, in usual distances to the nearest other place


def on_sphere(longitude: Array, latitude: Array) -> Array:
    """Return unit vectors, along a new last axis. They know neither a seam nor a pole."""
    x, y = np.radians(longitude), np.radians(latitude)
    return np.stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)], axis=-1)


def is_regular(longitude: Array, latitude: Array) -> bool:
    """Return whether the longitude changes along the last axis alone, and the latitude not."""
    return not (np.ptp(longitude, axis=0).any() or np.ptp(latitude, axis=1).any())


def cell_areas(longitude: Array, latitude: Array) -> Array:
    """Return the area in km² of each cell of a map. A cell reaches halfway to its neighbours."""
    if is_regular(longitude.T, latitude.T):
        return cell_areas(longitude.T, latitude.T).T
    if is_regular(longitude, latitude):
        west, east = _reach((np.diff(longitude[0]) + 180) % 360 - 180)
        ends = latitude[:, 0] + _reach(np.diff(latitude[:, 0])) * [[-1], [1]]
        south, north = np.sin(np.radians(np.clip(ends, -90, 90)))
        return _RADIUS**2 * np.abs(np.outer(north - south, np.radians(west + east)))
    points = on_sphere(longitude, latitude)
    return _RADIUS**2 * np.linalg.norm(np.cross(_side(points, 0), _side(points, 1)), axis=-1)


def lie_on_a_track(longitude: Array, latitude: Array) -> bool:
    """Return whether places follow each other as along a ship's section, unlike those of a list."""
    points = on_sphere(longitude, latitude)
    if len(points := points[np.isfinite(points).all(axis=1)]) < 2:
        return False
    nearest = KDTree(points).query(points, k=2)[0][:, 1]
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    return bool(np.median(steps) <= _TRACK * np.median(nearest))


def are_apart(steps: Array, *, on_a_map: bool) -> Array:
    """Return which steps along an axis skip cells. The last step, which leads nowhere, is 0."""
    if len(steps) < 3:
        return np.zeros(len(steps), bool)
    beside = np.maximum(np.roll(steps, 1), np.roll(steps, -1))
    return (steps > _HOLE * beside) | (on_a_map & (steps > _JUMP * np.median(steps[:-1])))


def _reach(steps: Array) -> Array:
    """Return how far each cell reaches back and on. At an end or a hole, the other side tells."""
    back, on = np.r_[steps[0], steps], np.r_[steps, steps[-1]]
    sides = [np.where(abs(a) > _HOLE * abs(b), b, a) for a, b in ((back, on), (on, back))]
    return np.array(sides) / 2


def _side(points: Array, axis: int) -> Array:
    """Return each cell's mean step along an axis, to those neighbours that have a place."""
    steps = np.diff(points, axis=axis, prepend=np.nan), np.diff(points, axis=axis, append=np.nan)
    known = np.sum(np.isfinite(steps), axis=0)
    return np.nansum(steps, axis=0) / np.maximum(known, 1)
