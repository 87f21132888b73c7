"""Sampling a user's function of a share, and finding where its samples have the wrong shape."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from d2dcache.runtime.user_code import describe_failure
from d2dcache.support.arrays import Floats
from d2dcache.support.errors import InputError


class FunctionCheck(NamedTuple):
    """The words for a function and for its argument, by which a refusal names them."""

    title: str
    argument: str

    def sample(self, function: Callable[[Any], Any], shares: Floats) -> Floats:
        """Return a function's values. It gets one number at a time, so it need not take arrays.

        Raises:
            InputError: It raises, or gives anything but a finite number.
        """
        with np.errstate(all="ignore"):
            return np.array([self._value_at(function, share) for share in shares])

    def refusal(self, fault: str, share: float, detail: str) -> InputError:
        """Return the error that names the fault and its place."""
        return InputError(f"{self.title} {fault} at {self.argument} = {share:.4g}: {detail}.")

    def _value_at(self, function: Callable[[Any], Any], share: float) -> float:
        try:
            answer = function(share)
        except (Exception, SystemExit) as error:
            raise self.refusal("fails", share, describe_failure(error)) from error
        is_real = isinstance(answer, float) or _is_one_real_number(answer)
        if not (is_real and math.isfinite(answer)):
            raise self.refusal("gives no finite number", share, f"it returns {answer!s:.40}")
        return float(answer)


def _is_one_real_number(answer: Any) -> bool:
    return hasattr(answer, "__float__") and np.ndim(answer) == 0 and not np.iscomplexobj(answer)


class Chords(NamedTuple):
    """The slopes between neighbouring samples, and how far rounding may have moved each."""

    middles: Floats
    slopes: Floats
    errors: Floats

    @classmethod
    def of(cls, places: Floats, values: Floats, errors: Floats) -> "Chords":
        """Return those of values that may each be off by its error."""
        widths = np.diff(places)
        middles = places[:-1] + widths / 2
        return cls(middles, np.diff(values) / widths, (errors[:-1] + errors[1:]) / widths)

    def first_fall(self) -> float | None:
        """Return the first place with a slope below an earlier one, or None if it is convex."""
        steepest_so_far = np.maximum.accumulate(self.slopes - self.errors)
        falls = np.flatnonzero(self.slopes + self.errors < steepest_so_far)
        return float(self.middles[falls[0]]) if len(falls) else None

    def first_rise(self) -> float | None:
        """Return the first place with a slope above an earlier one, or None if it is concave."""
        return self._replace(slopes=-self.slopes).first_fall()
