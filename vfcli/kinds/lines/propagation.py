"""A line's propagation matrix: one term for each group of modes, with poles and delays that all entries share.

The entries are fitted, not the modes, whose vectors change with frequency and need not be causal.
Source: A. Morched, B. Gustavsen and M. Tartibi, "A universal model for accurate calculation of electromagnetic
transients on overhead lines and underground cables", 1999.
"""

import numpy as np

from vfcli.support.arrays import Complex, Real

# A delay starts this many radians short, which leaves the poles some lag of their own.
LEAD = 0.5
# Modes that drift apart by less than this, in radians, share a delay.
TOGETHER = 0.5


def modal_delays(exponents: Complex, omega: float) -> Real:
    """From each mode's γ length at one frequency. Skin effect lags by as many radians as it loses nepers."""
    lags = np.sort(np.maximum(exponents.imag - exponents.real - LEAD, 0.5 * exponents.imag))
    groups = [lags[0]]
    for lag in lags[1:]:
        if lag > groups[-1] + TOGETHER:
            groups.append(lag)
    return np.array(groups) / omega
