"""Taking one member from a family."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import TypeVar

import numpy as np

from vfcli.data.sweep import point_text
from vfcli.errors import UsageError
from vfcli.models.family import Family
from vfcli.models.protocol import Response
from vfcli.models.rational import Model
from vfcli.models.time_step import find_time_step
from vfcli.options import TimeStep, parse_point
from vfcli.support.arrays import Real
from vfcli.support.spelling import spell

Saved = TypeVar("Saved")
Point = str | Mapping[str, float] | Iterable[str]


def take_member(family: Family, point: Mapping[str, float], *, extrapolate: bool = False) -> Model:
    lineage = {key: value for key, value in family.record.items() if key in ("source", "weighting")}
    model = member_at(family, family.locate(point, extrapolate=extrapolate))
    return model.with_record(lineage | {"at": point_text(point, 12)})


def member_at(family: Family, unit: Real) -> Model:
    """Always stable, and passive if the family's data was."""
    # Every check comes this way, and few need the fitting code.
    from vfcli.kinds.families.member import stable_member
    from vfcli.kinds.repair import make_passive

    model = stable_member(family, unit)
    return make_passive(model) if family.passive else model


def time_step_of(subject: Response | Family, rise: float | None) -> TimeStep:
    """A family's is the least of its middle and its corners."""
    if not isinstance(subject, Family):
        return find_time_step(subject, rise)
    from vfcli.kinds.families.member import stable_member

    places = [(0.0,) * len(subject.axes), *product((-1.0, 1.0), repeat=len(subject.axes))]
    return min(find_time_step(stable_member(subject, np.array(place)), rise) for place in places)


def member_if_family(saved: Saved | Family, at: Point | None, name: str, *, extrapolate: bool = False) -> Saved | Model:
    """What a command that needs one model works on."""
    if not isinstance(saved, Family):
        if at is not None or extrapolate:
            raise UsageError(f"{name}: {spell('--at')} and {spell('--extrapolate')} are for a family, and this is none")
        return saved
    if at is None:
        middle = point_text({axis.name: float(axis.from_unit(np.zeros(()))) for axis in saved.axes}, 3)
        raise UsageError(f"{name}: this is a family; choose a member, as {spell(f'--at {middle}')}")
    return take_member(saved, parse_point(at), extrapolate=extrapolate)
