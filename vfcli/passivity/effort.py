"""How much work to spend on passivity. It is chosen once for a model, from what one sweep of it costs."""

from typing import NamedTuple

from vfcli.fitting import tuning


class Effort(NamedTuple):
    """aim_share     the share of the tolerance that the search for poles aims at, leaving the rest to enforcement
    penalty       the search's weight on gain where there are no samples
    grid_step     of a first sweep, in units of the model's local length scale
    near_limit    where the excess is within this of zero, a verdict by sampling uses `fine_step`
    precision     to which the worst peak is refined
    halvings      of the interval that holds a violation's edge
    hurried       enforcement may spend spare error to save rounds, and resamples only where it found violations
    single        the solver may work in single precision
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


THOROUGH = Effort(
    aim_share=tuning.AIM_SHARE, penalty=0.3, grid_step=0.3, near_limit=0.03, fine_step=0.08, precision=1e-9, halvings=20
)
BRISK = THOROUGH._replace(aim_share=0.2, penalty=1.5, grid_step=0.6, halvings=2, hurried=True)
FRUGAL = BRISK._replace(aim_share=0.08, penalty=3.0, near_limit=1e-3, fine_step=0.13, precision=1e-6, single=True)


def choose_effort(ports: int) -> Effort:
    operations = ports**3
    return THOROUGH if operations <= 24**3 else BRISK if operations <= 96**3 else FRUGAL
