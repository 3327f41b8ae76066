"""What a model does at DC, where a simulator finds its bias point."""

import numpy as np

from vfcli.models.protocol import LinearModel
from vfcli.support.spelling import spell
from vfcli.support.units import engineering_text, hertz_text

# A first sample counts as DC if it lies this low in the band, and the model has settled there to this share.
NEAR_DC, SETTLED = 1e-6, 1e-3
# A path, or a port's way to ground, conducts if its S is beyond this.
CONDUCTS = 0.5


def is_dc_extrapolated(model: LinearModel, band_hz: tuple[float, float]) -> bool:
    low, high = band_hz
    if low == 0 or low > NEAR_DC * high:
        return bool(low)
    dc, first = model(np.array([0, low]))
    return bool((abs(dc - first) > SETTLED * np.maximum(abs(first), SETTLED * abs(first).max())).any())


def warn_of_dc_path(model: LinearModel) -> list[str]:
    """A blocking capacitor that is large enough looks like a short in every sample."""
    if model.parameter != "S" or not model.stable or not is_dc_extrapolated(model, model.band_hz):
        return []
    dc = model(0.0).real
    if not (abs(dc - np.diag(np.maximum(dc.diagonal(), 0))) > CONDUCTS).any():
        return []
    return [
        f"The netlist conducts at DC, where there is no sample: {_value_at_dc(model)}. If the part blocks DC, fit it "
        f"with {spell('--dc-from open')}."
    ]


def describe_dc(model: LinearModel, lowest_hz: float) -> str:
    return f"extrapolated from {hertz_text(lowest_hz)}: {_value_at_dc(model)}; {spell('--dc-from')} sets it"


def _value_at_dc(model: LinearModel) -> str:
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
    return told
