"""A model as scikit-rf and SciPy hold one."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.samples import DEFAULT_Z0
from vfcli.errors import ArgumentError, UsageError
from vfcli.models.protocol import Response, sample_model
from vfcli.support.arrays import Complex, Real
from vfcli.support.units import parse_frequency

if TYPE_CHECKING:
    from scipy.signal import StateSpace, ZerosPolesGain
    from skrf import Network


def as_hertz(f: Any) -> Real:
    """From numbers, text with a unit, or what has them as `f`, such as a `skrf.Frequency`."""
    hertz = np.asarray(getattr(f, "f", f))
    if hertz.dtype.kind == "U":
        return np.vectorize(lambda text: parse_frequency(str(text)), otypes=[float])(hertz)
    if np.iscomplexobj(hertz) and hertz.imag.any():
        raise UsageError("`f` must be real frequencies in Hz; for s = jω, give ω / 2π")
    try:
        if f is None:
            raise TypeError
        return np.asarray(hertz.real, float)
    except (TypeError, ValueError):
        raise ArgumentError(f"`f` must be frequencies in Hz, not a {type(f).__name__}") from None


def zeros_of(model: Response) -> Complex:
    """Of one response, as shares of the top of its band, smallest first. Some may be infinite."""
    from scipy.linalg import eigvals

    top, (a, b, c) = 2 * np.pi * model.band_hz[1], model.realise().dense()
    mass = np.diag(np.append(np.ones(len(a)), 0 if model.e is None else -model.e.item() * top))
    with np.errstate(all="ignore"):
        zeros = eigvals(np.block([[a / top, b / top**0.5], [c / top**0.5, model.d]]), mass)
    return zeros[np.argsort(np.nan_to_num(abs(zeros), nan=np.inf), kind="stable")]


class Handover:
    """What every kind of model offers to other libraries."""

    def to_network(self, f: ArrayLike) -> "Network":
        """The model at some frequencies, for scikit-rf.

        Parameters
        ----------
        f : array_like or skrf.Frequency
            Ascending frequencies in Hz.

        Returns
        -------
        skrf.Network
            At the model's references, or at 50 ohm if it has none.

        Examples
        --------
        >>> vfcli.fit("board.s4p").model.to_network([1e9, 2e9]).s.shape
        (2, 4, 4)
        """
        from skrf import Network

        samples = sample_model(cast(Response, self), np.atleast_1d(as_hertz(f)))
        if samples.parameter == "transfer":
            raise UsageError('a transfer function has no ports; if the data is a network\'s, fit it with `param="s"`')
        z0 = np.broadcast_to(DEFAULT_Z0 if samples.z0 is None else samples.z0, samples.values.shape[:2]).copy()
        values: dict[str, Any] = {samples.parameter.lower(): samples.values.copy()}
        network = Network(f=samples.f.copy(), f_unit="Hz", z0=z0, **values)
        network.port_names = list(samples.names) or None
        return network

    def to_state_space(self) -> "StateSpace":
        """The minimal real state space, for SciPy. A model with delays or a proportional term has none.

        Returns
        -------
        scipy.signal.StateSpace
            In rad/s; that of a digital filter is discrete.

        Examples
        --------
        >>> vfcli.fit("order10.csv", order=10).model.to_state_space().A.shape
        (10, 10)
        """
        from scipy.signal import StateSpace

        model = self._without_delays()
        if model.e is not None and model.e.any():
            raise UsageError("SciPy's state space cannot hold this model's term s e; fit with `proportional=False`")
        return StateSpace(*model.realise().dense(), model.d.copy())

    def to_zpk(self) -> "ZerosPolesGain":
        """The zeros, poles and gain of one response, for SciPy. `part` picks an entry of a larger model.

        Returns
        -------
        scipy.signal.ZerosPolesGain
            In rad/s; those of a digital filter are in z.

        Examples
        --------
        >>> len(vfcli.fit("order10.csv", order=10).model.to_zpk().poles)
        10
        """
        from scipy.signal import ZerosPolesGain

        if (model := self._without_delays()).shape != (1, 1):
            raise UsageError("zeros are for one response; `model.part(slice(1, 2), slice(0, 1))` is entry 21 alone")
        poles = np.array([mode.pole for mode in model.realise().modes if len(mode.right)], complex)
        poles, top = np.concatenate([poles, poles[poles.imag > 0].conj()]), 2 * np.pi * model.band_hz[1]
        zeros = zeros_of(model)
        zeros = top * zeros[(abs(zeros) < 1 / np.finfo(float).eps) & (zeros.imag >= 0)]
        zeros = np.concatenate([zeros, zeros[zeros.imag > 0].conj()])
        # The gain is matched where the response is largest, off the axis and so at no pole, and in logarithms.
        s = top * np.geomspace(1e-6, 1, 25) * np.exp(1.5j)
        values = model.laplace(s, s).ravel()
        at = np.argmax(abs(values))
        gain = values[at] * np.exp(np.log(s[at] - poles).sum() - np.log(s[at] - zeros).sum())
        return ZerosPolesGain(zeros, poles, float(gain.real))

    def _without_delays(self) -> Response:
        if len((model := cast(Response, self)).delays):
            raise UsageError("a model with delays has no finite state space; fit its data without `delays`")
        return model
