"""What a model does at DC, where a simulator finds its bias point."""

import numpy as np

from vfcli.data.samples import Samples
from vfcli.models.protocol import LinearModel
from vfcli.support.spelling import spell
from vfcli.support.units import engineering_text, hertz_text

# A first sample counts as DC if it lies this low in the band, and the model has settled there to this share.
NEAR_DC, SETTLED = 1e-6, 1e-3


def is_dc_extrapolated(model: LinearModel, samples: Samples) -> bool:
    if samples.f[0] == 0 or samples.f[0] > NEAR_DC * samples.f[-1]:
        return bool(samples.f[0])
    dc, first = model(np.array([0, samples.f[0]]))
    return bool((abs(dc - first) > SETTLED * np.maximum(abs(first), SETTLED * abs(first).max())).any())


def describe_dc(model: LinearModel, samples: Samples) -> str:
    """The value that the model has at DC, in the terms of its kind."""
    dc = model(0.0).real
    paths = abs(np.tril(dc, -1)) if model.parameter == "S" and len(dc) > 1 else abs(dc)
    row, column = (int(at) for at in np.unravel_index(np.argmax(paths), dc.shape))
    if model.parameter == "S" and len(dc) > 1 and row == column:
        row, column = 1, 0
    name, value = model.entry_name(row, column), dc[row, column]
    told = f"{name} = {value:.4g}"
    if model.parameter in ("Y", "Z"):
        told = f"{name} = {engineering_text(value, 'ohm' if model.parameter == 'Z' else 'S', 3)}"
    elif model.parameter == "S" and model.z0 is not None:
        back, near, far = dc[column, row], dc[column, column], dc[row, row]
        with np.errstate(divide="ignore", invalid="ignore"):
            if row != column and abs(value) > 0.5 and value * back > 0.25:
                ohms = (
                    np.sqrt(model.z0[row] * model.z0[column]) * ((1 + near) * (1 + far) - value * back) / abs(2 * value)
                )
                told += f", {engineering_text(ohms, 'ohm', 3)} in series"
            else:
                told += (
                    f", {engineering_text(model.z0[column] * (1 + near) / (1 - near), 'ohm', 3)} into port {column + 1}"
                )
    return f"extrapolated from {hertz_text(samples.f[0])}: {told}; {spell('--dc-from')} sets it"
