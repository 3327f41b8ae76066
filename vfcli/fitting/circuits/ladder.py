"""Cauer's ladder for a branch of R and C, or of R and L. The continued fraction is taken in exact arithmetic."""

from fractions import Fraction

from vfcli.models.parts import Kind, Lump, Part, join, lumps_of, ratio_of


def as_ladder(branch: Part, omega: float) -> Part:
    above, below = (
        [Fraction(value) for value in each.trim().coef.astype(float).tolist()] for each in ratio_of(branch, omega)
    )
    inductive = any(each.kind == "L" for each in lumps_of(branch))
    rungs, parallel = list[tuple[bool, Lump]](), False
    while any(above) and any(below):
        # An impedance gives up its L, or its R; an admittance its R, or its C.
        rises = inductive != parallel
        if len(above) - len(below) == rises:
            size, kind = above[-1] / below[-1], _kind(rises, parallel)
            above = [own - size * other for own, other in zip(above, [Fraction(0)] * rises + below)][:-1]
            rungs.append(
                (parallel, Lump(kind, float(size) / omega if rises else float(1 / size if parallel else size)))
            )
        above, below, parallel = below, above, not parallel
    ladder: Part = rungs.pop()[1]
    for parallel, lump in reversed(rungs):
        ladder = join(parallel, lump, ladder)
    return ladder


def _kind(rises: bool, parallel: bool) -> Kind:
    return "R" if not rises else "C" if parallel else "L"
