"""Which node of a template each port of the data is at."""

from itertools import product
from typing import NamedTuple

import numpy as np

from vfcli.data.dc import resistor_network
from vfcli.data.samples import Samples
from vfcli.errors import UsageError
from vfcli.kinds.circuits.named import Wired
from vfcli.kinds.circuits.template import Template
from vfcli.models.parts import GROUND
from vfcli.support.spelling import spell
from vfcli.support.units import count_text, listed_text

# Groupings whose DC lies this near to the best one's are tried too, up to so many.
AS_LIKELY, MOST_TRIED = 0.02, 3
# The lowest sample of a part with windings is this near to that of wires.
CONDUCTS = 0.5


class Winding(NamedTuple):
    """Ports count from 0. With one port, the other end is at ground."""

    ends: tuple[int, ...]
    tap: int | None = None
    tap_grounded: bool = False


def find_windings(samples: Samples, count: int) -> list[tuple[Winding, ...]]:
    """The ways to group the ports of S into so many windings that the lowest sample suggests, the likeliest first."""
    ports, lowest, offers = samples.shape[0], samples.values[0], []
    admittance = abs(np.linalg.pinv(np.eye(ports) + lowest).diagonal())
    for labels, grounded in product(product(range(count), repeat=ports), product((False, True), repeat=count)):
        groups = [[port for port in range(ports) if labels[port] == own] for own in range(count)]
        if not all(0 < len(each) <= 3 for each in groups) or groups != sorted(groups):
            continue
        if any(len(each) != 2 and (len(each) == 1) != own for each, own in zip(groups, grounded)):
            continue
        wires = [(each[0], port, 0.0) for each, own in zip(groups, grounded) for port in each[1:] + [-1] * own]
        windings = []
        for each, own in zip(groups, grounded):
            # A tap sees both halves side by side.
            tap = max(each, key=lambda port: admittance[port]) if len(each) == 3 else None
            windings.append(Winding(tuple(port for port in each if port != tap), tap, own and len(each) == 2))
        offers.append(
            (float(abs(resistor_network(wires, np.asarray(samples.z0)) - lowest.real).mean()), tuple(windings))
        )
    offers.sort(key=lambda each: each[0])
    return [own for off, own in offers[:MOST_TRIED] if off < min(offers[0][0] + AS_LIKELY, CONDUCTS)]


def _aiding(windings: tuple[Winding, ...], samples: Samples) -> tuple[Winding, ...]:
    """The last one turned round if need be, so that its coupling is positive, as a template's starts."""
    if len(windings) < 2:
        return windings
    ports, low = samples.shape[0], samples.values[: 1 + len(samples.f) // 5]
    first, last = (np.eye(ports)[list(each.ends)].T @ [1, -1][: len(each.ends)] for each in windings)
    mutual = np.linalg.solve((1 + 1e-6) * np.eye(ports) - low, last[None, :, None])[:, :, 0] @ first
    return windings if np.median(mutual.imag) >= 0 else (windings[0], windings[1]._replace(ends=windings[1].ends[::-1]))


def _at_windings(template: Template, windings: tuple[Winding, ...], ports: int) -> Wired:
    nodes: dict[str, str] = {}
    for (first, last, *tap), own in zip(template.windings, windings):
        nodes |= dict(zip((first, last), [*(f"p{port + 1}" for port in own.ends), GROUND]))
        if own.tap is not None or own.tap_grounded:
            nodes[tap[0]] = GROUND if own.tap is None else f"p{own.tap + 1}"
    return Wired(
        template.renamed(nodes).trimmed(nodes.values()), tuple((f"p{port + 1}", GROUND) for port in range(ports))
    )


def is_two_terminal(template: Template) -> bool:
    return len(template.pins) == 2 and GROUND not in template.nodes


def wirings(template: Template, samples: Samples, pins: tuple[tuple[str, str], ...] | None) -> list[Wired]:
    """Those to try. `pins` is each port's node and reference, by name or by a pin's place; other pins are grounded."""
    ports, own = samples.shape[0], template.pins
    if pins:
        named = {str(at): pin for at, pin in enumerate(own, 1)} | {node: node for node in (*template.nodes, GROUND)}
        if len(pins) != ports or not all(node.lower() in named for pair in pins for node in pair):
            raise UsageError(
                f"{spell('--pins')} must give {count_text(ports, 'port')}, as PIN or PIN:REFERENCE, from "
                f"{listed_text(list(own), 12)} or the other nodes"
            )
        chosen = tuple((named[node.lower()], named[reference.lower()]) for node, reference in pins)
    elif template.windings:
        tapped = all(len(each) > 2 for each in template.windings)
        offers = find_windings(samples, len(template.windings)) if ports <= sum(map(len, template.windings)) else []
        plain = (each for each in offers if tapped or not any(own.tap is not None or own.tap_grounded for own in each))
        return [_at_windings(template, _aiding(each, samples), ports) for each in plain]
    elif len(own) in (ports, ports + 1):
        chosen = tuple((pin, own[-1] if len(own) > ports else GROUND) for pin in own[:ports])
    elif len(own) == 2 * ports:
        chosen = tuple(zip(own[::2], own[1::2]))
    else:
        return []
    # A reference that all ports share is the data's ground.
    shared = {reference for _, reference in chosen} if len({reference for _, reference in chosen}) == 1 else set()
    grounded = dict.fromkeys(set(own) - {node for pair in chosen for node in pair} | shared, GROUND)
    return [Wired(template.renamed(grounded), tuple((node, grounded.get(other, other)) for node, other in chosen))]
