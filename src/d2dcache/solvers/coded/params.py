"""The tuned constants of planning with coded segments."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CodedParams:
    """The ascent over segments, its rounding, the exchanges and the bound.

    Each comment says what its values trade. Work is counted in steps of roughly a nanosecond.
    """

    # The starting plan of whole files: its share of a time limit, and the divisor of its effort.
    # A better start leaves less time for the later stages. Each takes `stage_time` of what is left.
    whole_files_time: float = 0.3
    whole_files_divisor: int = 10
    stage_time: float = 0.5

    # The first head, from the files of that plan: a wider one is slower, but is widened less often.
    width_per_file: int = 2
    spare_width: int = 16

    # It grows while its last eighth holds over this share of the plan: time against missed files.
    negligible_share: float = 1e-3
    widenings: int = 4
    width_growth: int = 3

    # Requesters × files tracked densely, and devices × files before levels: accuracy against time.
    dense_cells: int = 2**22
    few_columns: int = 2**14

    # Steps of the ascent: more give a better plan and bound, in more time.
    ascent_work: float = 3e9
    ascent_steps: tuple[int, int] = (300, 2000)
    least_ascent_effort: float = 0.15

    # Work per link, per device and column, per meeting and column, per segment held and per call.
    # Overstating it buys fewer steps.
    link_work: int = 4
    device_work: int = 40
    column_work: int = 3
    segment_work: int = 4
    call_work: float = 1e5

    # Step lengths, over `damping` plus the holders met: longer is quicker, but overshoots.
    first_step: float = 2.5
    last_step: float = 0.4
    damping: int = 4

    # λ falls from 1 to 0 within this share of a file, either side of 1: wider is smoother, but
    # looser.
    corner: float = 0.06

    # The weights of a step in the mean plan and the share served: more is quicker, but noisier.
    averaging: int = 4
    least_served_rate: float = 0.05

    # The weight on payments follows this power of the overspending: more is quicker, but
    # oscillates.
    budget_exponent: float = 0.3
    overspending: tuple[float, float] = (0.25, 4.0)

    # Bisections of a device's price, and of a plan's scale under a budget: accuracy against time.
    price_bisections: int = 14
    rounding_bisections: int = 8

    # The greedy's work within `best`, and before it is refused: more takes on larger problems.
    quick_greedy_work: float = 1e8
    most_greedy_work: float = 6e10

    # Exchanges: more rounds gain more. One device in `batch_divisor` moves at once; more may clash.
    exchange_work: float = 2e9
    most_exchange_rounds: int = 400
    batch_divisor: int = 4

    # Tabu search: more steps find more plans within a budget, in more time.
    tabu_work: float = 1e9
    most_tabu_steps: int = 2000

    # Steps for which a move may not be undone: more leaves deeper optima, but bars good moves.
    tabu_tenure: tuple[int, int] = (1, 8)

    # The penalty on overspending: faster growth keeps nearer the budget, and explores less.
    penalty_growth: float = 1.3
    penalty_range: tuple[float, float] = (0.1, 1e3)

    # The bound: more roundings, on a finer grid, are tighter and slower.
    bound_work: float = 2e9
    bound_steps: tuple[int, int] = (4, 24)
    finest_grid: int = 48

    # How far each proof moves the slope of Q: further is quicker, but oscillates.
    proof_rate: float = 0.5

    # Sizes of tasks: larger ones have less overhead, but take more memory or use fewer threads.
    block_cells: int = 2**21
    links_per_task: int = 25_000
    most_tasks: int = 8
