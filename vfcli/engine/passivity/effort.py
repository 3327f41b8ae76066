"""How much work to spend on passivity. It is chosen once for a model, from an estimate of the cost.

Each frequency of a sweep decomposes a matrix, in about P³ operations, and a sweep has about 100 + 5 N frequencies.
A verdict takes one sweep. Enforcement takes about nine more, but only where the response is near its limit.
"""

from typing import NamedTuple

from vfcli.engine import tuning


class Pace(NamedTuple):
    """ADMM's steps in a round, and its penalty. Constraints are overshot by `margin` of the error, so that the
    rounds come to an end, and that share grows by `growth` in each of the first few."""

    steps: int
    penalty: float
    margin: float
    growth: float = 1.0


class Effort(NamedTuple):
    """aim_share   the share of the tolerance that the search for poles aims at, leaving the rest to enforcement
    penalty     the search's weight on gain where there are no samples
    pace        of enforcement; `bold_pace` applies where the fit has much error to spare
    grid_step   of a first sweep, in units of the model's local length scale
    near_limit  where the excess is within this of zero, a verdict by sampling uses `fine_step`
    precision   to which the worst peak is refined, plus `relative_precision` of its distance from the limit
    halvings    of the interval that holds a violation's edge
    hurried     enforcement may spend spare error to save rounds
    single      ADMM may work in single precision
    most_new    constraints in a round. The ripple of delays can have thousands of peaks
    rounds      of enforcement
    interior    the most operations in a step of the interior-point method
    """

    aim_share: float
    penalty: float
    pace: Pace
    bold_pace: Pace
    grid_step: float
    near_limit: float
    fine_step: float
    precision: float
    halvings: int
    hurried: bool = False
    single: bool = False
    relative_precision: float = 0.0
    most_new: int = 600
    rounds: int = 30
    interior: float = 6e9

    def for_trials(self) -> "Effort":
        """For a fit that is only tried, and dropped if it costs too much error.

        With a tenth of this `interior`, a lossless 8-port package's impedance was off by 8% to 27%, not 5% to 8%.
        """
        return self._replace(rounds=8, interior=3e9)


_STEADY = Pace(steps=150, penalty=30.0, margin=0.03)
THOROUGH = Effort(
    aim_share=tuning.AIM_SHARE,
    penalty=0.3,
    pace=_STEADY,
    bold_pace=_STEADY,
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
    pace=Pace(steps=8, penalty=60.0, margin=0.2),
    bold_pace=Pace(steps=3, penalty=60.0, margin=0.8, growth=1.7),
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
    most_new=16,
)
# The most operations for each: a lossless model of order 20 with 24 ports, and with 96.
THOROUGH_UP_TO, BRISK_UP_TO = 2.8e7, 1.8e9


def choose_effort(ports: int, order: int, lossless_share: float = 1.0) -> Effort:
    """`lossless_share` is that of the frequencies at which the response is near its limit, if known."""
    operations = ports**3 * (100 + 5 * order) * (1 + 9 * lossless_share)
    return THOROUGH if operations <= THOROUGH_UP_TO else BRISK if operations <= BRISK_UP_TO else FRUGAL
