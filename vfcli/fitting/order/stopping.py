"""When more poles no longer help. The history holds the order and the expected error after each round."""

from vfcli.fitting import tuning
from vfcli.fitting.least_squares.pole_fit import PoleFit
from vfcli.fitting.order.limits import SearchLimits, Stop
from vfcli.fitting.tuning import StallRule


def reason_to_stop(history: list[tuple[int, float]], fit: PoleFit, limits: SearchLimits) -> Stop | None:
    if limits.deadline.passed():
        return "time-limit"

    def stalled(rule: StallRule) -> bool:
        reach = max(rule.min_poles, rule.order_share * fit.order)
        earlier = [error for order, error in history[:-1] if order <= fit.order - reach]
        earlier += [error for _, error in history[: -tuning.LONGEST_WAIT]]
        return bool(earlier) and min(error for _, error in history) > (1 - rule.min_gain) * min(earlier)

    error = fit.error("rms")
    at_floor = error <= tuning.NEAR_FLOOR * limits.floor
    if at_floor:
        rule = tuning.STALL_NEAR_FLOOR
    elif error > tuning.POOR_FIT * limits.size:
        rule = tuning.STALL_WHILE_POOR
    else:
        rule = tuning.STALL_NEAR_FLOOR if fit.order > tuning.LARGE_ORDER else tuning.STALL
    # A long line's error stays flat until the order covers its delay.
    if stalled(rule) and (stalled(tuning.STALL_WITH_ECHOES) or not fit.has_echoes()):
        return "floor" if error <= tuning.FLOOR_EXPLAINS * limits.floor else "stalled"
    # A long model is not worth another round for one real pole.
    if fit.order >= limits.max_order - (fit.order > 24):
        return "floor" if at_floor else "stalled" if stalled(tuning.STALL) else "max-order"
    return None
