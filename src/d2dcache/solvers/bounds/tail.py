"""The files outside the head: each device's best few, and a cap on what any other is worth.

The crowd's demand for them takes the union bound. So would a taste, but then every neighbour could
claim all of it. For any h from 0 to 1, a taste is served with a chance of at most
h + (1 − h) · Σ q_j · x_j, since that is a mean of two bounds: 1, and the union bound. Its h rises
while holders claim more than all of it, and falls while they claim less.
"""

from typing import NamedTuple

import numpy as np

from d2dcache.model.offloading import Requesters
from d2dcache.runtime.compilation import inlined, kernel
from d2dcache.runtime.rows import Rows
from d2dcache.solvers.instance import Instance, without_files
from d2dcache.support.arrays import Bools, Floats, Ints, sums


class _TailInputs(NamedTuple):
    """What could be held outside the head.

    Attributes:
        audiences: Holders × requesters.
        likes, in_place: Requesters × files and devices × files, outside the head alone.
    """

    requesters: Requesters
    audiences: Rows
    likes: Rows
    in_place: Rows
    influence: Floats
    sizes: Floats
    largest_file: Floats


class Tail:
    """The shortlists, as devices × places.

    Attributes:
        base, gain: Holders x serve at most base + Σ gain · x of all bytes.
        cap: Per device, the most that a byte of any file that is not listed serves.

    Args:
        threshold: Per device, what a byte of the plan must serve. Far lesser files are not listed.
    """

    def __init__(self, instance: Instance, head: Ints, threshold: Floats) -> None:
        self._params = instance.params.bounds
        devices, files = instance.shape
        outside = np.ones(files)
        outside[head] = 0
        densest = np.zeros(instance.influence.shape[1])
        np.maximum.at(densest, instance.file_class, outside * instance.popularity / instance.sizes)
        self.cap = (instance.influence * densest).max(axis=1)
        likes = without_files(instance.likes, head)
        in_place = without_files(instance.in_place, head)
        width = 0
        if likes.nnz or in_place.nnz:
            least_listed = np.nan_to_num(threshold / self._params.threshold_divisor, posinf=0.0)
            self.cap = np.maximum(self.cap, least_listed)
            most_in_place = int(np.diff(in_place.indptr).max())
            width = min(self._params.shortlist + most_in_place, int(outside.sum()))
        inputs = _TailInputs(
            instance.requesters,
            Rows.of(instance.served_by),
            Rows.of(likes),
            Rows.of(in_place),
            instance.influence,
            instance.sizes,
            instance.largest_file,
        )
        listed, is_free = np.full((devices, width), -1), np.zeros((devices, width), np.bool_)
        self._copy = self._taste = np.zeros(0, np.int64)
        self._chance = np.zeros(0)
        if width:
            _shortlist(inputs, self.cap, listed, is_free)
            width = int((listed >= 0).sum(axis=1).max())
            listed, is_free = listed[:, :width].copy(), is_free[:, :width]
            self._copy, self._taste, self._chance = _claims(inputs, listed)
        is_listed = listed >= 0
        influence = np.take_along_axis(instance.influence, instance.file_class[listed], axis=1)
        self._from_crowd = influence * instance.popularity[listed] * is_listed
        self.sizes = np.where(is_listed, instance.sizes[listed], 1.0)
        self.fill = instance.fill_rate * self.sizes * (is_listed & ~is_free)
        self._likes, self._h, self._steps = likes.data, np.zeros(likes.nnz), 0
        self._linearise()

    def adapt(self, taken: Bools) -> None:
        """Move each h by how much of its taste these listed copies claim."""
        if not len(self._copy):
            return
        self._steps += 1
        claims = taken.ravel()[self._copy] * self._chance
        excess = sums(self._taste, claims, len(self._h)) - 1
        step = self._params.taste_step / self._steps**0.5
        self._h = (self._h + step * excess.clip(max=self._params.most_excess)).clip(0, 1)
        self._linearise()

    def _linearise(self) -> None:
        liked = (self._likes * (1 - self._h))[self._taste] * self._chance
        shape = self._from_crowd.shape
        self.gain = self._from_crowd + sums(self._copy, liked, self._from_crowd.size).reshape(shape)
        self.base = float((self._likes * self._h).sum())


@kernel
def _shortlist(inputs: _TailInputs, cap: Floats, listed: Ints, is_free: Bools) -> None:
    """List each device's copies in place, and then its densest. Raise `cap` to cover the rest."""
    links, likes, in_place, sizes = inputs.audiences, inputs.likes, inputs.in_place, inputs.sizes
    liked, touched = np.zeros(len(sizes)), np.zeros(len(sizes) + 1, np.int64)
    density = np.zeros(listed.shape[1])
    for j in range(len(cap)):
        count = length = 0
        for link in range(links.first[j], links.first[j + 1]):
            r = links.column[link]
            for cell in range(likes.first[r], likes.first[r + 1]):
                f = likes.column[cell]
                touched[count] = f
                count += liked[f] == 0  # Keeps f only if it is new, without a branch.
                liked[f] += links.value[link] * likes.value[cell] + 1e-300
        for f in in_place.column[in_place.first[j] : in_place.first[j + 1]]:
            liked[f] = 0.0
            if sizes[f] <= inputs.largest_file[j]:
                listed[j, length], is_free[j, length], density[length] = f, True, np.inf
                length += 1
        for f in touched[:count]:
            influence = inputs.influence[j, inputs.requesters.file_class[f]]
            from_crowd = influence * inputs.requesters.popularity[f]
            per_byte = (liked[f] + from_crowd) / sizes[f]
            if liked[f] and per_byte > cap[j] and sizes[f] <= inputs.largest_file[j]:
                length, left_out = _insert(listed[j], density, length, f, per_byte)
                cap[j] = max(cap[j], left_out)
            liked[f] = 0.0


@inlined
def _insert(
    files: Ints, density: Floats, length: int, f: int, per_byte: float
) -> tuple[int, float]:
    """Insert a file by falling density. Return the length, and the density of any left out."""
    left_out = 0.0
    if length == len(files):
        if per_byte <= density[-1]:
            return length, per_byte
        length, left_out = length - 1, density[-1]
    place = length
    while place and density[place - 1] < per_byte:
        files[place], density[place] = files[place - 1], density[place - 1]
        place -= 1
    files[place], density[place] = f, per_byte
    return length + 1, left_out


@kernel
def _claims(inputs: _TailInputs, listed: Ints) -> tuple[Ints, Ints, Floats]:
    """Return each listed copy that reaches a taste: its flat place, the taste, and the chance."""
    links, likes = inputs.audiences, inputs.likes
    copies, tastes, chances = [0], [0], [0.0]
    place_of = np.full(len(inputs.sizes) + 1, -1)
    for j in range(len(listed)):
        for place, f in enumerate(listed[j]):
            place_of[f] = j * listed.shape[1] + place
        for link in range(links.first[j], links.first[j + 1]):
            r = links.column[link]
            for cell in range(likes.first[r], likes.first[r + 1]):
                if place_of[likes.column[cell]] >= 0:
                    copies.append(place_of[likes.column[cell]])
                    tastes.append(cell)
                    chances.append(links.value[link])
        for f in listed[j]:
            place_of[f] = -1
    return np.array(copies)[1:], np.array(tastes)[1:], np.array(chances)[1:]
