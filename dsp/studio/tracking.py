"""Which detections belong to one source, and where that source is at every step.

Detections that follow each other closely make a tracklet. Tracklets are then joined across pauses of any length: by
place, or by how far a walker can have come. A reflection is never much stronger than its own source is at that moment,
and reverberation never as clear as what it follows, so only what is at times about the strongest counts as a source.
"""

import bisect
import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import find_objects, gaussian_filter1d, label, uniform_filter1d

from nearfield.dsp.sphere.scene import MAX_WINDOWS
from nearfield.dsp.studio.localisation import Detections

_FAINTEST = 0.006  # twice what a diffuse field gives
_TRACKED_SHARE, _PROMINENT_SHARE = 0.15, 0.35  # of the strongest detection in the step and band
# Times are in steps, of a quarter of a second.
_LONGEST_GAP, _FITTED, _SMOOTHING, _SHORTEST_REST, _LONGEST_STRAY = 8, 8, 2.0, 16, 6
_EVIDENCE, _EVIDENCE_STEPS = 2.5, 40  # so many prominent detections within so long make a source
_USUAL = 64  # the detections that tell where a source at rest usually is
_LEAST_EVIDENCE = 0.15  # a tracklet with less is left out
_RINGING = 0.8  # what is left after a step of a detection's strength, for judging those in its reverberation
_SPEED_PRIOR = 6.0  # in steps²: it holds back a speed that is fitted to few detections
_SLOWEST = 0.09  # resolutions a step: a slower speed may be chance
_FARTHEST_UNHEARD_RAD = 1.6
_TOGETHER, _BENT = 0.75, 1.4  # a share of steps; resolutions


class Track(NamedTuple):
    directions: NDArray
    """(step, 3). Through a pause it goes straight to where it is heard next."""
    heard: NDArray
    """(step): whether it was detected."""


@dataclass
class _Tracklet:
    steps: list[int] = field(default_factory=list)
    directions: list[NDArray] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    evidence: list[float] = field(default_factory=list)
    last_seen: int = 0

    def add(self, step: int, direction: NDArray, weight: float, evidence: float) -> None:
        self.last_seen, at = max(step, self.last_seen), bisect.bisect(self.steps, step)
        self.steps.insert(at, step)
        self.directions.insert(at, direction)
        self.weights.insert(at, weight)
        self.evidence.insert(at, evidence)

    def join(self, other: "_Tracklet") -> None:
        for each in zip(other.steps, other.directions, other.weights, other.evidence, strict=True):
            self.add(*each)

    def at(self, steps: NDArray | list[int]) -> NDArray:
        """Directions (step, 3), straight from one detection to the next."""
        return _unit(np.transpose([np.interp(steps, self.steps, axis) for axis in np.transpose(self.directions)]))

    def line(self, step: int, part: slice = slice(-_FITTED, None)) -> tuple[NDArray, NDArray]:
        """Direction and velocity at a step, on the straight line through some of its detections."""
        steps, directions, weights = (np.array(each[part]) for each in (self.steps, self.directions, self.weights))
        weights = weights / weights.mean()
        centre, mean = weights @ steps / len(steps), weights @ directions / len(steps)
        velocity = weights * (steps - centre) @ (directions - mean) / (weights @ (steps - centre) ** 2 + _SPEED_PRIOR)
        return _unit(mean + velocity * (step - centre)), velocity

    def speed(self, part: slice, resolution_rad: float) -> float:
        """In radians a step; 0 unless it is clear that it moves."""
        if len(self.steps) < _FITTED:
            return 0.0
        steps = np.array(self.steps[part])
        start, velocity = self.line(steps[0], part)
        misses_rad = _angles(_unit(start + velocity * (steps - steps[0])[:, None]), np.array(self.directions[part]))
        speed, chance = (
            float(np.linalg.norm(velocity)),
            np.sqrt(np.mean(misses_rad**2) / (len(steps) * steps.var() + 1)),
        )
        return speed if speed > max(_SLOWEST * resolution_rad, 4 * chance) else 0.0


def find_tracks(detections: Detections, resolution_rad: float) -> list[Track]:
    """The sources, in the order in which they are first heard; no more than there are windows."""
    sources: list[_Tracklet] = []
    for tracklet in _tracklets(detections, resolution_rad):
        misses = [_miss(source, tracklet, resolution_rad) for source in sources]
        if min(misses, default=1) < 1:
            sources[int(np.argmin(misses))].join(tracklet)
        else:
            sources.append(tracklet)
    within = np.ones(_EVIDENCE_STEPS)
    sure = [each for each in sources if np.convolve(np.bincount(each.steps, each.evidence), within).max() > _EVIDENCE]
    kept: list[_Tracklet] = []
    for source in sorted(sure, key=lambda each: -sum(each.evidence)):
        apart_rad = [_apart_rad(each, source) for each in kept]
        if min(apart_rad, default=np.inf) < resolution_rad:
            kept[int(np.argmin(apart_rad))].join(source)
        elif len(kept) < MAX_WINDOWS:
            kept.append(source)
    for pair in itertools.combinations(kept, 2):
        _uncross(*pair, resolution_rad)
    kept.sort(key=lambda each: each.steps[int(np.argmax(np.cumsum(each.evidence) >= 1))])
    return [_track(source, detections, resolution_rad) for source in kept]


def _apart_rad(stronger: _Tracklet, weaker: _Tracklet) -> float:
    """One source is split in two if a stray detection once led it off, or if a room bends its bass from its treble.

    In that case the weaker is hardly ever heard without the stronger, and it counts as nearer than it is.
    """
    angle_rad = float(np.median(_angles(stronger.at(weaker.steps), np.array(weaker.directions))))
    return angle_rad / _BENT if np.isin(weaker.steps, stronger.steps).mean() > _TOGETHER else angle_rad


def _tracklets(detections: Detections, resolution_rad: float) -> list[_Tracklet]:
    """Those that are at some time prominent, by their first step."""
    every: list[_Tracklet] = []
    running: list[_Tracklet] = []
    lately = np.zeros((detections.strengths.shape[1], 1))
    for step, (directions, strengths) in enumerate(zip(*detections, strict=True)):
        strongest = strengths.max(axis=1, keepdims=True)
        lately = np.maximum(_RINGING * lately, strongest + 1e-30)
        evidences = (strengths > _PROMINENT_SHARE * strongest) * np.minimum(
            1, strengths / (_PROMINENT_SHARE * lately)
        ) ** 2
        tracked = strengths >= np.maximum(_FAINTEST, _TRACKED_SHARE * strongest)
        running = [each for each in running if step - each.last_seen <= _LONGEST_GAP]
        if not tracked.any():
            continue
        lines = np.array([each.line(step) for each in running]).reshape(-1, 2, 3)
        settled = np.array([len(each.steps) >= _FITTED for each in running], bool)
        speeds = np.linalg.norm(lines[:, 1], axis=1) * settled
        gates = resolution_rad + 0.5 * speeds * [step - each.steps[-1] for each in running]
        found = zip(directions[tracked], strengths[tracked], evidences[tracked], strict=True)
        begun: list[NDArray] = []
        for direction, strength, evidence in sorted(found, key=lambda each: -each[1]):
            if any(_angles(direction, other) < resolution_rad for other in begun):
                continue  # the same source in another band
            angles = _angles(lines[:, 0], direction)
            near = [n for n in np.argsort(angles - settled * resolution_rad / 2) if angles[n] < gates[n]]
            crossing = [n for n in near if settled[n] and _angles(lines[n, 0], lines[near[0], 0]) < resolution_rad]
            if len(crossing) > 1 and speeds[crossing].max() > _SLOWEST * resolution_rad:
                # It may be either's or both's, so each goes on along its own line.
                for n in crossing:
                    running[n].last_seen = step
            elif not near:
                begun.append(direction)
                every.append(_Tracklet())
                running.append(every[-1])
                every[-1].add(step, direction, strength, evidence)
            elif running[near[0]].steps[-1] < step:
                running[near[0]].add(step, direction, strength, evidence)
            else:
                running[near[0]].evidence[-1] = max(evidence, running[near[0]].evidence[-1])
    return [each for each in every if sum(each.evidence) > _LEAST_EVIDENCE]


def _miss(earlier: _Tracklet, later: _Tracklet, resolution_rad: float) -> float:
    """Under 1 if they may be one source."""
    first, last = slice(_FITTED), slice(-_FITTED, None)
    if (together := bisect.bisect_left(later.steps, earlier.steps[-1])) > 2:
        beside = [earlier.directions[bisect.bisect_left(earlier.steps, step)] for step in later.steps[:together]]
        return float(np.median(_angles(np.array(beside), np.array(later.directions[:together])))) / resolution_rad
    speed = max(earlier.speed(last, resolution_rad), later.speed(first, resolution_rad))
    speed *= sum(later.evidence) > _EVIDENCE / 2
    reach_rad = min(_FARTHEST_UNHEARD_RAD, 1.5 * speed * (2 + abs(later.steps[0] - earlier.steps[-1])))
    usual = _unit(np.array(earlier.weights[-_USUAL:]) @ np.array(earlier.directions[-_USUAL:]))
    places = np.array([earlier.line(earlier.steps[-1])[0], *[usual] * (not speed)])
    angle = float(_angles(places, later.line(later.steps[0], first)[0]).min())
    # A source that rests at this very place is likelier than a walker who could have come here.
    return min(angle / resolution_rad, 0.7 + 0.3 * angle / (resolution_rad + reach_rad))


def _uncross(one: _Tracklet, other: _Tracklet, resolution_rad: float) -> None:
    """Two that seem to meet and rebound have more likely passed each other, so each gets the other's later part."""
    pair, steps = (one, other), np.arange(min(one.steps[-1], other.steps[-1]) + 1)
    apart_rad = _angles(*(_unit(gaussian_filter1d(each.at(steps), _SMOOTHING, 0)) for each in pair))

    def closing(step: int, offset: int) -> NDArray:
        firsts = [bisect.bisect(each.steps, step) + offset for each in pair]
        if not all(0 <= first <= len(each.steps) - _FITTED for first, each in zip(firsts, pair, strict=True)):
            return np.zeros(3)
        return (
            one.line(0, slice(firsts[0], firsts[0] + _FITTED))[1]
            - other.line(0, slice(firsts[1], firsts[1] + _FITTED))[1]
        )

    for (meeting,) in find_objects(label(apart_rad < resolution_rad)[0]):
        if closing(meeting.start, -_FITTED) @ closing(meeting.stop, 0) < -((_SLOWEST * resolution_rad / 2) ** 2):
            a, b = (bisect.bisect(each.steps, (meeting.start + meeting.stop) // 2) for each in pair)
            for name in ("steps", "directions", "weights", "evidence"):
                ones, others = getattr(one, name), getattr(other, name)
                ones[a:], others[b:] = others[b:], ones[a:]


def _track(source: _Tracklet, detections: Detections, resolution_rad: float) -> Track:
    every = np.arange(len(detections.strengths))
    weights = np.bincount(source.steps, source.weights, len(every))
    sums = np.transpose(
        [np.bincount(source.steps, x * source.weights, len(every)) for x in np.transpose(source.directions)]
    )
    steps = np.flatnonzero(weights)
    path = _with_rests(_local_lines(weights, sums, steps), steps, sums[steps], resolution_rad)
    directions = np.transpose([np.interp(every, steps, axis) for axis in path.T])
    directions = _unit(uniform_filter1d(directions, 3, axis=0, mode="nearest"))
    near = _angles(detections.directions, directions[:, None, None]) < resolution_rad / 2
    return Track(directions, (weights > 0) | np.any(near & (detections.strengths > _FAINTEST), axis=(1, 2)))


def _local_lines(weights: NDArray, sums: NDArray, steps: NDArray) -> NDArray:
    """Directions at some steps, on lines fitted round each. A local mean would drag a walker's ends back."""
    every = np.arange(len(weights))[:, None]

    def near(values: NDArray) -> NDArray:
        return gaussian_filter1d(values, _SMOOTHING, 0, mode="constant")[steps]

    total = near(weights[:, None])
    time, square = (near(weights[:, None] * every**n) / total for n in (1, 2))
    mean = near(sums) / total
    velocity = (near(sums * every) / total - time * mean) / (square - time**2 + _SPEED_PRIOR / _FITTED)
    return _unit(mean + velocity * (steps[:, None] - time))


def _with_rests(path: NDArray, steps: NDArray, detected: NDArray, resolution_rad: float) -> NDArray:
    """The path, held at the mean of its weighted detections wherever it only wavers round that, with no drift."""
    sums, first, rests = np.cumsum(np.vstack([np.zeros(3), detected]), axis=0), 0, list[tuple[int, int]]()
    scatter_rad = np.median(_angles(_unit(detected), _unit(np.roll(detected, 1, axis=0))))

    def at_rest(begin: int, end: int) -> NDArray:
        return _unit(sums[end] - sums[begin])

    while first < len(steps):
        last = first + 1
        for at in range(last, len(steps)):
            if _angles(path[at], at_rest(first, max(last, min(at, first + _FITTED)))) < resolution_rad / 2:
                last = at + 1
            elif at - last >= _LONGEST_STRAY:
                break
        mean, thirds = at_rest(first, last), np.linspace(first, last, 4).round().astype(int)
        drift_rad = _angles(_unit(np.diff(sums[np.unique(thirds)], axis=0)), mean).max()
        brief = steps[last - 1] - steps[first] < _SHORTEST_REST and last - first < len(steps)
        if brief or drift_rad > max(resolution_rad / 10, 3 * scatter_rad / np.sqrt(last - first)):
            first = max(first + 1, thirds[1])
            continue
        # The steps that lead into it, and out of it, belong to the walk. But a few at a track's end are no walk.
        there = first + np.flatnonzero(_angles(path[first:last], mean) < max(resolution_rad / 6, scatter_rad))
        begin, end = (int(there[0]), int(there[-1]) + 1) if len(there) else (first, last)
        if rests and begin - rests[-1][1] <= _SHORTEST_REST and _angles(at_rest(*rests[-1]), mean) < resolution_rad / 3:
            begin = rests.pop()[0]
        rests.append((begin * (begin > _LONGEST_STRAY), end if len(steps) - end > _LONGEST_STRAY else len(steps)))
        first = max(last, rests[-1][1])
    for begin, end in rests:
        mean = at_rest(begin, end)
        path[begin:end][_angles(path[begin:end], mean) < 1.5 * resolution_rad] = mean
    return path


def _unit(vectors: NDArray) -> NDArray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-30)


def _angles(a: NDArray, b: NDArray) -> NDArray:
    return np.arccos(np.clip(np.sum(a * b, axis=-1), -1, 1))
