"""The tuned constants of the search over whole files."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchParams:
    """Rounds of best responses, annealing, water-filling and single moves.

    Each comment says what its values trade. Work is counted in steps of roughly a nanosecond.
    """

    # Files per device from which the search starts from water-filling: faster, but less thorough.
    many_places: int = 24

    # One file of each class of size in so many candidates: less fills more gaps, in a wider head.
    filler_spacing: int = 8

    # Devices × requesters of a small network, and requesters × files in play. More lets larger
    # problems be annealed, and takes memory.
    dense_links: int = 2**19
    dense_demand: int = 2**21

    # Files in play, as a multiple of the last one held, plus some. More gives annealing more choice
    # and tightens the bound, and slows both.
    leeway: float = 1.1
    small_bound_leeway: float = 1.25
    spare_files: int = 12

    # Rounds without noise: at first, and after each later stage. More come nearer a local optimum.
    settling_rounds: int = 4

    # Rounds with noise: more find better local optima, in more time.
    noisy_work: float = 2e9
    least_noisy_rounds: int = 16
    enough_noisy_rounds: int = 30
    most_noisy_rounds: int = 400

    # With many places, rounds are slow and gain little. Each stage gets this work over its divisor.
    many_places_work: float = 6e9
    settling_divisor: int = 3
    noisy_divisor: int = 2
    many_places_settling_rounds: tuple[int, int] = (3, 6)
    many_places_least_noisy_rounds: int = 3

    # The first head there, as a multiple of the last file drawn: wider saves widening it later.
    drawn_leeway: float = 1.1

    # A change in Q's slope that counts as none: a larger one ends the rounds sooner.
    negligible_slope: float = 1e-2

    # The first noise, as a share of a marginal copy's worth, or of Q(1) per device if none is held.
    # More escapes deeper optima, and needs longer to cool.
    noise: float = 0.08
    empty_plan_worth: float = 0.01

    # Bisection of the weight on payments: more steps and rounds spend a budget more exactly.
    budget_steps: int = 14
    budget_growth: int = 8
    rounds_per_weight: int = 2
    rounds_within_budget: int = 3

    # A round's steps per link, per link and taste, and in all. Overstating them buys fewer rounds.
    link_work: int = 40
    taste_work: int = 20
    round_work: float = 1e6

    # The dense head, at 4 bytes a cell: a wider one is exact for more files, and slower.
    first_width: int = 80
    least_width: int = 16
    width_step: int = 16
    cells_per_copy: int = 24
    least_cells: int = 2**25
    filler_cells: int = 2**16

    # The share of all room left idle that widens the head: less packs tighter, and more slowly.
    idle_room: float = 0.03

    # Tail files below this share of the threshold are not tried even in a gap: less is slower.
    filler_density: float = 0.25

    # Ties, up to this factor, go to what is held: more ends rounds sooner, but ignores small gains.
    hold_bias: float = 1 + 2e-5

    # A device's knapsack: the nodes searched, and the files near its threshold. More pack better.
    knapsack_nodes: int = 400
    open_files: int = 12

    # Annealing: more moves give a better plan, in more time. A move takes `move_work` steps, and
    # one for each requester. Small plans stop at `moves_per_pair` moves for each pair of copies.
    annealing_work: float = 4e9
    move_work: int = 120
    least_moves_per_copy: int = 300
    most_moves_per_copy: int = 40_000
    moves_per_pair: int = 130

    # Each chain's first temperature over the noise: a higher one explores more, and cools faster.
    chain_temperatures: tuple[float, float] = (1.0, 0.5)

    # The last temperature over the first: lower ends nearer a local optimum, but explores less.
    cooling: float = 1e-2

    # More stages cool more smoothly and hold fewer draws in memory, with more calls from Python.
    least_stages: int = 50
    moves_per_stage: int = 100_000

    # Empty places per device: more let a cache grow further, and waste moves.
    spare_places: int = 2

    # Shares of all moves that involve two devices. The rest, which are cheaper, change one place.
    exchange_share: float = 0.45
    handover_share: float = 0.25

    # Water-filling: finer grids and larger samples give better chances, in more time.
    sampled_links: int = 50_000
    chance_points: int = 96
    levels: int = 48
    amounts: int = 257
    level_bisections: int = 24

    # Requesters × files up to which `best` also runs the paper's search: more is safer, but slower.
    two_pass_cells: int = 2**16

    # Single moves start with so many devices × files, or files: more is slower, but restarts less.
    single_move_cells: int = 2**16
    single_move_width: int = 64

    # Sizes of tasks: larger ones have less overhead, but share threads and stop less promptly.
    rows_per_task: int = 2048
    work_per_step: float = 3e8
    links_per_step: int = 50_000_000

    # Effort on the plan for fixed helpers alone: more measures what phones add more exactly.
    helpers_effort: float = 0.1
