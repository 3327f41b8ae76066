"""When more poles no longer help. The history holds the order and the expected error after each round."""

from vfcli.fitting import tuning
from vfcli.fitting.least_squares.pole_fit import PoleFit
from vfcli.fitting.order.limits import SearchLimits, Stop


def reason_to_stop(history: list[tuple[int, float]], fit: PoleFit, limits: SearchLimits) -> Stop | None:
    if limits.deadline.passed():
        return "time-limit"

    def stalled(rule: tuning.StallRule) -> bool:
        reach = max(rule.min_poles, rule.order_share * fit.order)
        earlier = [error for order, error in history[:-1] if order <= fit.order - reach]
        earlier += [error for _, error in history[: -tuning.LONGEST_WAIT]]
        return bool(earlier) and min(error for _, error in history) > (1 - rule.min_gain) * min(earlier)

    error = fit.error("rms")
    at_floor = error <= tuning.NEAR_FLOOR * limits.floor
    # Just short of what decides success, small gains are worth their poles.
    shortfall = fit.error(limits.metric) / limits.error if limits.firm else error / limits.usable
    within_reach = 1 < shortfall < tuning.WITHIN_REACH
    if within_reach or error > tuning.POOR_FIT * limits.size:
        flat = stalled(tuning.STALL_WITHIN_REACH_AT_FLOOR if at_floor else tuning.STALL_WITHIN_REACH)
    elif at_floor or fit.order > tuning.LARGE_ORDER:
        flat = stalled(tuning.STALL_NEAR_FLOOR)
    else:
        flat = stalled(tuning.STALL)
    # A long line's error stays flat until the order covers its delay.
    if flat and (stalled(tuning.STALL_WITH_ECHOES) or not fit.has_echoes()):
        return "floor" if error <= tuning.FLOOR_EXPLAINS * limits.floor else "stalled"
    if fit.order >= limits.max_order - (fit.order > 24):
        return "floor" if at_floor else "stalled" if stalled(tuning.STALL_AT_MAX_ORDER) else "max-order"
    return None
