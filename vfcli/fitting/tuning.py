"""The heuristics of the search for poles."""

from typing import NamedTuple


class StallRule(NamedTuple):
    """The search has stalled if its last poles, `order_share` of the order and at least `min_poles`, lowered the
    error by less than `min_gain`."""

    order_share: float
    min_poles: int
    min_gain: float


COMPRESSION_LOSS = 0.1
MOST_WEIGHT_GROUPS = 10
RELOCATION_RESPONSES = 8
AIM_SHARE = 0.997
FREE_PENALTY = 0.003
GUARD_BAND = 0.03
OUTSIDE_DAMPING = 0.1
BLUNTNESS = 3.0
FARTHEST_POLE = 30.0
STARTING_DAMPING = 0.01
PHASE_CLEARANCE = 3
BANDS_FROM_ORDER, BANDS_FROM_SAMPLES = 80, 500
ORDER_OF_A_BAND = 25
SAMPLES_IN_A_BAND = (120, 600)
BAND_OVERLAP = 0.12
BAND_AIM_OVER_FLOOR = 1.2
FEWEST_SUBSAMPLES = 250
LARGE_ORDER = 160
ROUND_RELOCATIONS, ROUND_RELOCATION_GAIN = 2, 0.4
CLOSE_TO_AIM = 2
POLISH_STEPS, ROUND_POLISH_GAIN = 6, 0.03
GROWTH, GROWTH_WHEN_LARGE = 0.25, 0.06
LEAST_GROWTH = 0.2
CROWD_REACH = 10
CROWDED_HUMP = 1e-3
SPURIOUS = 0.01
NEAR_FLOOR = 1.3
FLOOR_EXPLAINS = 2
WITHIN_REACH = 1.3
POOR_FIT = 0.3
STALL = StallRule(order_share=0.4, min_poles=12, min_gain=0.1)
STALL_NEAR_FLOOR = StallRule(order_share=0.08, min_poles=4, min_gain=0.05)
STALL_WITHIN_REACH = StallRule(order_share=0.7, min_poles=24, min_gain=0.03)
STALL_WITHIN_REACH_AT_FLOOR = StallRule(order_share=0.3, min_poles=8, min_gain=0.02)
STALL_WITH_ECHOES = StallRule(order_share=0.85, min_poles=60, min_gain=0.03)
STALL_AT_MAX_ORDER = StallRule(order_share=0.4, min_poles=4, min_gain=0.03)
ECHO_SHARE = 0.4
LONGEST_WAIT = 8
KNEE, FIRM_KNEE = 1.05, 1.02
TRIM_DARING = 8.0
LEAST_TRIM_WHEN_LARGE = 0.01
TRIM_RELOCATES_ABOVE = 2
TRIM_POLISHES, TRIM_POLISHES_WHEN_LARGE = 5, 2
REAL_POLE_UP_TO = 12
SHARP, PROOF = 0.25, 30.0
STAGES = 6
EXACT, EXACT_UP_TO = 1e-7, 80
FAIR_PRICE = 1.15
ATTEMPTS = 8
STEERING_STEPS, STEERING_SIZE = 12, 5000
