"""A response in time of data or a model, on its pins or on its pairs."""

from dataclasses import replace
from typing import cast

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.modes import change_sample_modes, name_modes
from vfcli.data.paths import Layout, warn_of_pairs
from vfcli.data.samples import Samples, entry_name
from vfcli.data.waveform import Waveform
from vfcli.kinds.repair import change_model_modes
from vfcli.models import transient
from vfcli.models.channel import choose_lanes, eye_response, layout_of, samples_for_paths
from vfcli.models.protocol import LinearModel
from vfcli.models.rational import Model
from vfcli.models.sampled import SampledResponse
from vfcli.models.transient import Timed, Transient
from vfcli.options import Pairs, Stimulus


def in_modes(subject: Samples | LinearModel, pairs: Pairs) -> Samples | LinearModel:
    """The differential modes come first."""
    if not pairs:
        return subject
    if isinstance(subject, Samples):
        return change_sample_modes(subject, name_modes(pairs, subject.shape[0], subject.source))
    return change_model_modes(cast(Model, subject), pairs)


def as_timed(subject: Samples | LinearModel) -> Timed:
    return SampledResponse.of(subject) if isinstance(subject, Samples) else subject


def layout_in_modes(layout: Layout | None, modes: Samples | LinearModel, pairs: Pairs) -> Layout | None:
    """The paths of the pins give those of their modes, where the pairs agree with them."""
    if not pairs:
        return layout
    ports = {(name[0], int(name[1:].partition(",")[0]) - 1): at for at, name in enumerate(modes.names)}
    own = [
        (ports[kind, left], ports[kind, right])
        for kind in "DSC"
        for left, right in (layout.paths if layout else ())
        if {(kind, left), (kind, right)} <= ports.keys()
    ]
    return Layout(tuple(own), ()) if 2 * len(own) == len(ports) else layout_of(modes)


def simulate_subject(
    subject: Samples | LinearModel, kind: str | Waveform, asked: Stimulus, pairs: Pairs, paths: Pairs
) -> Transient:
    """With pairs, their differential modes are driven and read, and the common ones are matched."""
    if isinstance(subject, Samples) and subject.parameter != "transfer" and kind in ("tdr", "eye"):
        subject = convert_samples(subject, "S")
    told = warn_of_pairs(samples_for_paths(subject, paths), pairs) if pairs else []
    modes = in_modes(subject, pairs)
    timed, port = as_timed(modes), asked.port
    told += timed.warnings if isinstance(timed, SampledResponse) else ()
    view = transient.Ports.of(timed)
    if pairs:
        kept = [*range(len(pairs)), *range(2 * len(pairs), timed.shape[0])]
        view = transient.Ports(kept, kept, lambda row, column: _mode_entry(timed, len(pairs), row, column), len(pairs))
    if isinstance(kind, Waveform):
        found = transient.driven_response(timed, view, kind, asked)
    elif kind == "eye":
        layout = layout_in_modes(layout_of(subject, paths), modes, pairs)
        lanes, assumed = choose_lanes(timed, layout, port and view.driven(port)[0] + 1)
        found, told = eye_response(timed, lanes, asked, view.name(*lanes[0][::-1])), [*told, *assumed]
    else:
        found = transient.RESPONSES[kind](timed, view, asked)
    direct = None if isinstance(timed, SampledResponse) else found.direct
    return replace(found, direct=direct, warnings=(*told, *found.warnings))


def _mode_entry(modes: Timed, pairs: int, row: int, column: int) -> str:
    """As Sdd21. Pins that are in no pair are numbered after the pairs."""
    places = np.array([row, column])
    numbers = places - pairs * (places >= pairs)
    plain = entry_name(modes.parameter, (modes.shape[0] - pairs,), (), *numbers)
    return plain[0] + "".join(modes.names[at][0].lower() for at in places) + plain[1:]
