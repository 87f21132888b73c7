"""The tuned constants of the lower bounds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BoundParams:
    """The relaxation: its columns, its ascent and its proofs.

    Each comment says what its values trade. Work is counted in steps of roughly a nanosecond.
    """

    # Up to so many devices and files in play, files are bounded one by one: tighter, but slower.
    small_network: int = 128
    few_files: int = 2000

    # Ratios of one level's demand to the next: nearer 1 is tighter, with more columns.
    fine_levels: float = 1.06
    coarse_levels: float = 1.12

    # Files with a column of their own: more are tighter, and take memory and time. The limits are
    # on requesters × files and, for files in place, on links × files.
    most_single_cells: int = 2**25
    least_singles: int = 16
    most_links_in_place: int = 30_000_000
    least_in_place: int = 64

    # Steps of the ascent: more are tighter. Fewer are needed if the overlap bound follows.
    work: float = 1e9
    least_steps: int = 30
    most_steps: int = 300
    most_steps_before_overlap: int = 100

    # A step's work per requester and column, and in all. Overstating it buys fewer steps.
    requester_work: int = 40
    step_work: float = 1e5

    # Step n has the length first_step / n^step_decay. From 1 on, the ascent oscillates.
    first_step: float = 0.6
    step_decay: float = 0.3

    # Momentum speeds a short ascent, but one of so many steps ends higher without it.
    momentum: float = 0.8
    steps_without_momentum: int = 100

    # Step n weighs a / (n + a) in the average: a larger a forgets the start sooner, but is noisier.
    averaging: int = 4

    # The share added to every file at the start: more finds unheld files sooner, but starts worse.
    first_share: float = 1e-3

    # Two log changes in a row whose product is below minus `oscillation` shrink a share's steps;
    # otherwise they recover. More damping is steadier, and slower.
    oscillation: float = 5e-3
    shrink: float = 0.5
    recovery: float = 1.1
    least_step_scale: float = 0.02

    # Steps between proofs on a large network: more save time, with staler prices.
    proof_every: int = 3

    # Bisections of the weight on payments: more are tighter under a budget, and slower.
    budget_bisections: int = 24

    # Newton steps for the tangents: more are tighter, and slower.
    first_newton_steps: int = 3
    newton_steps: int = 2
    large_newton_steps: int = 1

    # Links × files from which tangents use threads, and files per task: overhead against balance.
    threaded_work: float = 5e6
    widest_block: int = 48

    # Tail files listed per device, down to its threshold over the divisor: more is tighter.
    shortlist: int = 48
    threshold_divisor: int = 3

    # The step on a taste's h, and the most excess that counts: more adapts sooner, but overshoots.
    taste_step: float = 0.12
    most_excess: int = 3

    # Where the overlap bound is worth its time: devices, a file's holders, and the most such files.
    overlap_devices: int = 32
    overlap_holders: int = 8
    overlap_files: int = 10

    # Its steps: more are tighter, and too few gain nothing. Work is per pair of devices, and link.
    overlap_work: float = 3e9
    least_overlap_steps: int = 100
    most_overlap_steps: int = 1500
    overlap_pair_work: int = 15
    overlap_link_work: int = 5

    # Its proofs take eigenvalues, so they are rare, and each moves the prices this far.
    overlap_proof_every: int = 50
    overlap_rate: float = 0.3

    # It stops after so many steps if its bound has hardly moved: time against a late gain.
    overlap_patience: int = 250
    overlap_stalled: float = 0.995

    # Its guess: a higher rank is tighter and slower, and more inertia is steadier.
    overlap_rank: int = 24
    overlap_inertia: float = 1.5
