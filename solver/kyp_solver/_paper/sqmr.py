"""The symmetric quasi-minimal residual method (Freund and Nachtigal, 1994), without look-ahead."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array, norm


def sqmr(
    B: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    b: Array,
    tolerance: float,
    limit: int,
) -> tuple[Array, int, bool]:
    """Solve B(z) = b, where B and the preconditioner are symmetric and may be indefinite.

    Returns z, the iterations taken, and whether the residual's norm is within `tolerance`.
    """
    z, d, image_of_d = np.zeros_like(b), np.zeros_like(b), np.zeros_like(b)
    r, residual = b, b  # of the BiCG iterate, and of z
    tau, theta = norm(b), 0.0
    q = precondition(r)
    rho = r @ q
    for j in range(1, limit + 1):
        t = B(q)
        v = q @ t
        if not (abs(v) > 0 and abs(rho) > 0):
            return z, j - 1, norm(residual) <= tolerance
        alpha = rho / v
        r = r - alpha * t
        previous, theta = theta, norm(r) / tau
        c_squared = 1 / (1 + theta * theta)
        tau *= theta * np.sqrt(c_squared)
        d = c_squared * (previous * previous * d + alpha * q)
        image_of_d = c_squared * (previous * previous * image_of_d + alpha * t)
        z, residual = z + d, residual - image_of_d
        if norm(residual) <= tolerance:
            return z, j, True
        u = precondition(r)
        rho, rho_last = r @ u, rho
        q = u + rho / rho_last * q
    return z, limit, False
