"""How much work to spend on passivity. It is chosen once for a model, from an estimate of the cost.

Each frequency of a sweep decomposes a matrix, in about P³ operations, and a sweep has about 100 + 5 N frequencies.
A verdict takes one sweep. Enforcement takes about nine more, but only where the response is near its limit.
"""

from typing import NamedTuple


class Effort(NamedTuple):
    """aim_share   the share of the tolerance that the search for poles aims at, leaving the rest to enforcement
    penalty     the search's weight on gain where there are no samples
    grid_step   of a first sweep, in units of the model's local length scale
    near_limit  where the excess is within this of zero, a verdict by sampling uses `fine_step`
    precision   to which the worst peak is refined, plus `relative_precision` of its distance from the limit
    halvings    of the interval that holds a violation's edge
    hurried     enforcement may spend spare error to save rounds
    single      ADMM may work in single precision
    """

    aim_share: float
    penalty: float
    grid_step: float
    near_limit: float
    fine_step: float
    precision: float
    halvings: int
    hurried: bool = False
    single: bool = False
    relative_precision: float = 0.0


THOROUGH = Effort(
    aim_share=0.997,
    penalty=0.3,
    grid_step=0.3,
    near_limit=0.03,
    fine_step=0.08,
    precision=1e-9,
    halvings=20,
)
# Here enforcement takes most of the time. A few more poles and a firmer hold on the gain leave it less to do.
BRISK = THOROUGH._replace(
    aim_share=0.2,
    penalty=1.5,
    grid_step=0.6,
    halvings=2,
    hurried=True,
)
FRUGAL = BRISK._replace(
    aim_share=0.08,
    penalty=3.0,
    near_limit=1e-3,
    fine_step=0.13,
    precision=1e-6,
    relative_precision=0.05,
    single=True,
)
# The most operations for each: a lossless model of order 20 with 24 ports, and with 96.
THOROUGH_UP_TO, BRISK_UP_TO = 2.8e7, 1.8e9


def choose_effort(ports: int, order: int, lossless_share: float = 1.0) -> Effort:
    """`lossless_share` is that of the frequencies at which the response is near its limit, if known."""
    operations = ports**3 * (100 + 5 * order) * (1 + 9 * lossless_share)
    return THOROUGH if operations <= THOROUGH_UP_TO else BRISK if operations <= BRISK_UP_TO else FRUGAL
