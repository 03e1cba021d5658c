"""Derive the coefficient tables of the incomplete beta kernel.

    python tools/derive_series.py > binomjax/special/_tables.py

Notation, for Beta(a, b): the mean is p0 = a/(a+b), the skew is d = 1 - 2 p0, and the size is
h = ab/(a+b). With u = logit p - logit p0, the density of u is proportional to exp(-h psi(u)),
and v = psi'(u) = (p - p0) / (p0 (1 - p0)) obeys the Riccati equation

    dv/du = 1 + d v - (1 - d^2) v^2 / 4.

Both expansions follow from it in exact rational arithmetic. The two rational approximations are
least-squares fits at Chebyshev nodes in 200-digit arithmetic.
"""

import textwrap

import mpmath as mp
from sympy import QQ, ring
from sympy.polys.ring_series import rs_log, rs_mul, rs_series_inversion

TEMME_ORDER = 20
QUANTILE_ORDER = 12

RING, T, Z, D = ring("t, z, d", QQ)


def coefficient(series, power, variable=0):
    """The polynomial that multiplies a power of t (variable 0) or z (variable 1)."""
    return RING(
        {
            (*key[:variable], 0, *key[variable + 1 :]): value
            for key, value in series.items()
            if key[variable] == power
        }
    )


def riccati(v, order):
    return 1 + D * v - (1 - D**2) / 4 * rs_mul(v, v, T, order)


def temme():
    """f_k(d) in du/d(eta) = sum f_k eta^k, where eta^2 / 2 = psi(u) (Temme 1982)."""
    v = T
    for k in range(2, TEMME_ORDER + 2):  # v dv/d(eta) = eta dv/du, order by order
        defect = T * riccati(v, k) - rs_mul(v, v.diff(T), T, k + 1)
        v += coefficient(defect, k) / (k + 1) * T**k
    f = rs_series_inversion(v.exquo(T), T, TEMME_ORDER + 1)
    return [in_skew(coefficient(f, k)) for k in range(1, TEMME_ORDER + 1)]


def quantile():
    """y_k(z, d) in u = sum t^(k+1) y_k, where t = h^(-1/2) and z is the normal quantile.

    Entry [k][i][j] multiplies d^(2i) z^(2j), and also d if k is odd and z if k is even.

    Equal probabilities mean log y'(z) + z^2/2 - psi(t y)/t^2 = constant. At order k this reads
    y_k' - z y_k = known terms + constant, which has one polynomial solution.
    """
    v = T
    for k in range(2, QUANTILE_ORDER + 2):
        v += coefficient(riccati(v, k), k - 1) / k * T**k
    y = Z
    for k in range(1, QUANTILE_ORDER + 1):
        psi = RING(0)
        for j in range(k + 1, 0, -1):
            psi = rs_mul(psi, T * y, T, k + 1) + coefficient(v, j) / (j + 1)
        psi = rs_mul(psi, rs_mul(y, y, T, k + 1), T, k + 1)
        log_slope = rs_log(y.diff(Z), T, k + 1) if k > 1 else 0
        known = coefficient(psi - log_slope, k)
        for power in range(k + 2, 0, -1):
            term = -coefficient(known, power, 1) * Z ** (power - 1)
            known -= term.diff(Z) - Z * term
            y += term * T**k
    rows = []
    for k in range(QUANTILE_ORDER + 1):  # y_k has the parity of k + 1 in z, and of k in d
        y_k = coefficient(y, k)
        by_z = [in_skew(coefficient(y_k, j, 1)) for j in range((k + 1) % 2, k + 2, 2)]
        width = k // 2 + 1
        rows.append(list(zip(*[row + [0.0] * (width - len(row)) for row in by_z], strict=True)))
    return rows


def in_skew(polynomial):
    """Coefficients of an even or odd polynomial in d, as a polynomial in d^2."""
    terms = {key[2] // 2: float(value) for key, value in polynomial.items()}
    return [terms.get(j, 0.0) for j in range(max(terms, default=0) + 1)]


def rational_fit(f, nodes, top, bottom):
    """Numerator and denominator with least relative error, by reweighted linear least squares."""
    values = [f(x) for x in nodes]
    denominator = [mp.mpf(1)]
    for _ in range(6):
        weights = [
            1 / (y * mp.polyval(denominator[::-1], x)) for x, y in zip(nodes, values, strict=True)
        ]
        rows = [
            [w * x**j for j in range(top + 1)] + [-w * y * x**j for j in range(1, bottom + 1)]
            for x, y, w in zip(nodes, values, weights, strict=True)
        ]
        matrix = mp.matrix(rows)
        target = mp.matrix([w * y for y, w in zip(values, weights, strict=True)])
        solution = list(mp.lu_solve(matrix.T * matrix, matrix.T * target))
        numerator, denominator = solution[: top + 1], [mp.mpf(1), *solution[top + 1 :]]
    error = max(
        abs(mp.polyval(numerator[::-1], x) / mp.polyval(denominator[::-1], x) / y - 1)
        for x, y in zip(nodes, values, strict=True)
    )
    assert error < 2e-16, error
    return [[float(c) for c in numerator], [float(c) for c in denominator]]


def chebyshev(count=120):
    return [(1 - mp.cos(mp.pi * (k + 0.5) / count)) / 2 for k in range(count)]


def stirling():
    """a times the remainder of Stirling's formula, as a function of 1/a, for a >= 1."""

    def f(r):
        a = 1 / r
        return a * (mp.loggamma(a) - (a - 0.5) * mp.log(a) + a - mp.log(2 * mp.pi) / 2)

    return rational_fit(f, chebyshev(), 8, 8)


def mills():
    """Mills' ratio, the normal tail over the normal density, for w >= 0."""
    nodes = [4 * (1 / r - 1) for r in chebyshev()]
    return rational_fit(lambda w: mp.ncdf(-w) / mp.npdf(w), nodes, 10, 11)


def literal(value, depth=1):
    indent = "    " * depth
    if isinstance(value[0], float):
        body = textwrap.fill(", ".join(map(repr, value)) + ",", 98 - len(indent))
        return "(" + body.replace("\n", "\n" + indent[4:] + " ") + ")"
    rows = "".join(f"{indent}{literal(row, depth + 1)},\n" for row in value)
    return f"(\n{rows}{indent[4:]})"


def main():
    print('"""Generated by tools/derive_series.py, which defines each table."""\n\n# fmt: off')
    with mp.workdps(200):
        for table in (stirling, mills, temme, quantile):
            print(f"{table.__name__.upper()} = {literal(table())}")


if __name__ == "__main__":
    main()
