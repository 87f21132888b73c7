"""The tuned constants of the exact methods."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ExactParams:
    """The dynamic programme, column generation and the integer programmes.

    Each comment says what its values trade. Work is counted in steps of roughly a nanosecond.
    """

    # The most that `exact` takes on, and that `best` prices: more lets slower proofs be tried.
    devices: int = 30
    files: int = 2000
    priced_devices: int = 128

    # The dynamic programme goes first if it is quick, and last if it is no more than slow.
    quick_programme: float = 3e8
    slow_programme: float = 3e10

    # Its limits: more solves larger problems, with a stored choice for each state and file.
    programme_devices: int = 14
    most_levels: int = 2**14
    most_choices: int = 2**28

    # Effort on the first plan and bound: more leaves a smaller gap, but delays the proof.
    search_effort: float = 0.02
    bound_effort: float = 0.03

    # The shares of a time limit for early stages: more leaves less for the proof.
    programme_time: float = 0.5
    search_time: float = 0.5
    best_search_time: float = 0.6

    # `WorkLimits` of `best` at an effort of 1, and of `exact`: more closes more gaps, in more time.
    best_file_work: float = 1e8
    best_total_work: float = 3e9
    best_columns: int = 3000
    best_nodes: int = 50
    file_work: float = 1e11
    total_work: float = 1e13
    columns: int = 1_000_000

    # Work per file priced, per linear programme, and per cell of one. Overstating it stops sooner.
    pricing_work: float = 2e4
    lp_work: float = 3e6
    lp_cell_work: int = 300

    # Sets kept per file, within its part of the gap over the divisor: more need fewer, larger LPs.
    sets_per_file: int = 12
    pricing_slack_divisor: int = 4

    # Pricing stops after so many rounds, or within this share of the gap: time against tightness.
    pricing_rounds: int = 200
    pricing_tolerance: float = 0.02

    # Devices past which pricing is split into so many tasks: overhead against the use of threads.
    threaded_devices: int = 24
    tasks: int = 4

    # Integer programmes start at the gap over the divisor, which grows after each. Slower growth
    # means more programmes, but smaller ones.
    gap_divisor: int = 64
    gap_growth: int = 3
    gap_rounds: int = 100
    most_sets: int = 100_000

    # Lines below each curve at the start: more mean fewer solves, but larger ones.
    first_lines: int = 12

    # Up to so many grains, a device's use is an integer variable: tighter, with more to branch on.
    stepped_levels: int = 100
