"""The kinds of made-up contacts, and how far off each was. It loads no array library."""

from typing import Literal, TypeAlias, get_args

Mobility: TypeAlias = Literal["office", "school", "campus", "conference", "waypoint"]
MOBILITIES: tuple[str, ...] = get_args(Mobility)

# D2D's gain under each kind less that on real contacts of such a place, in relative cost: the least
# and the most of all cases in docs/results.md. A test keeps the two in step.
ERRORS = {
    "office": (0.014, 0.049),
    "school": (-0.106, -0.088),
    "campus": (-0.045, 0.032),
    "conference": (0.090, 0.581),
}


def caution_of(mobility: str) -> str:
    """Return what a result on such contacts must say first."""
    if mobility not in ERRORS:
        return (
            "The contacts are made up, by random waypoints. They were checked against no real "
            "place, and D2D may gain far less in one."
        )
    least, most = (f"{round(100 * error):+d}".replace("+0", "0") for error in ERRORS[mobility])
    return (
        f"The contacts are made up, for a typical {mobility}. Against real ones, such contacts put "
        f"D2D's gain off by {least} to {most} points of the cost without caching."
    )
