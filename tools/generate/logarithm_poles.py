"""Prints the table of rational approximations to the logarithm in `_ext/core/simd/covariance/log_poles.hpp`.

It needs mpmath.

On 1 / sqrt(ratio) <= x <= sqrt(ratio), log x is close to a sum of weight (x - pole) / (x + pole). The poles come in
pairs, each the other's inverse, with one weight. The sum is the rational function that equals the logarithm at
Zolotarev's points, and each row's ratio is the largest for which its error stays below the tolerance.
"""

import mpmath as mp
import numpy as np

POLE_COUNTS = (12, 16, 24, 32)
TOLERANCE = 1e-12
mp.mp.dps = 120


def pairs_for(count: int, ratio: float) -> list[tuple[float, float]]:
    """With y = (x - 1) / (x + 1), log x / y is a function of y², which P / Q interpolates."""
    parameter = 1 - 1 / mp.mpf(ratio)
    period, degree = mp.ellipk(parameter), count // 2
    phases = [(j + 0.5) * period / (2 * count + 1) for j in range(count)]
    points = [mp.sqrt(ratio) * mp.ellipfun("dn", phase, parameter) ** 2 for phase in phases]
    ys = [(x - 1) / (x + 1) for x in points]
    values = [mp.log(x) / y for x, y in zip(points, ys, strict=True)]
    rows = [
        [y ** (2 * k) for k in range(degree)] + [-value * y ** (2 * k) for k in range(1, degree + 1)]
        for y, value in zip(ys, values, strict=True)
    ]
    solution = list(mp.lu_solve(mp.matrix(rows), mp.matrix(values)))
    above, below = solution[:degree][::-1], [1, *solution[degree:]][::-1]
    pairs = []
    for root in mp.polyroots(below, maxsteps=2000, extraprec=800):
        residue = mp.polyval(above, root) / mp.polyval(below, root, derivative=True)[1]
        y = mp.sqrt(root.real)
        pairs.append((float((y + 1) / (y - 1)), float(-residue.real / (2 * (y**2 - 1)))))
    return sorted(pairs)


def error_of(pairs: list[tuple[float, float]], ratio: float) -> float:
    x = np.geomspace(1, np.sqrt(ratio), 4000)
    total = sum(weight * (x - pole) / (x + pole) for first, weight in pairs for pole in (first, 1 / first))
    return float(np.abs(total - np.log(x)).max())


def widest(count: int) -> tuple[float, list[tuple[float, float]]]:
    ratio = 2.0 ** (count // 2)
    while error_of(pairs_for(count, 2 * ratio), 2 * ratio) < TOLERANCE:
        ratio *= 2
    return ratio, pairs_for(count, ratio)


if __name__ == "__main__":
    for count in POLE_COUNTS:
        ratio, pairs = widest(count)
        listed = ", ".join(f"{{{pole!r}, {weight!r}}}" for pole, weight in pairs)
        print(f"    {{{ratio:.0f}, {count}, {{{listed}}}}},")
