"""Heston's log-likelihood by a method that shares nothing with lmmd's, as a check on it.

    lmmd fit --model heston --y COLUMN --json returns.csv | python3 bench/heston/quadrature.py returns.csv COLUMN

The column holds daily log returns. Given the variance at both ends of a day, the return has a
characteristic function in closed form. This inverts it for every pair of Gauss-Jacobi nodes, and
runs a plain filter. It takes jumps in returns, and needs SciPy and 3 GB for 3,500 days.
"""
import csv
import json
import sys

import numpy as np
from scipy.special import gammaln, ive, roots_jacobi

DAY = 1 / 252
NODES = 280
# The nodes reach this volatility, and one day moves it by at most STRIDE.
TOP, STRIDE = 1.3, 0.3
# The inversion repeats with this period in the return.
PERIOD = 1.0


def transform(p: dict[str, float], start: float, end: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """E[exp(i omega y); the variance ends at `end` | it starts at `start`], for each omega and end."""
    kappa, alpha, xi, rho = p["kappa"], p["alpha"], p["xi"], p["rho"]
    order, w = 2 * kappa * alpha / xi**2 - 1, omega[:, None]
    gamma = np.sqrt(kappa**2 + xi**2 * (w**2 * (1 - rho**2) - 1j * w * (2 * rho * kappa / xi - 1)))
    decay = np.exp(-gamma * DAY)
    log_scale = np.log(2 * gamma / xi**2) - gamma * DAY / 2 - np.log(1 - decay)
    log_z = log_scale + np.log(4 * start * end) / 2
    z = np.exp(log_z)
    exponent = (
        log_scale + order / 2 * np.log(end / start)
        + (kappa**2 * alpha * DAY + kappa * (start - end) - (start + end) * gamma * (1 + decay) / (1 - decay)) / xi**2
        # Undo the scaling of ive, and follow the Bessel function across its cut.
        + np.abs(z.real) + order * (log_z - np.log(z))
        + 1j * w * (p["mu"] * DAY + rho / xi * (end - start - kappa * alpha * DAY))
    )
    if "jump_rate" in p:
        exponent += p["jump_rate"] * DAY * (np.exp(1j * w * p["jump_mean"] - (w * p["jump_sd"]) ** 2 / 2) - 1)
    return np.exp(exponent) * ive(order, z)


def log_likelihood(p: dict[str, float], y: np.ndarray) -> float:
    shape, rate = 2 * p["kappa"] * p["alpha"] / p["xi"] ** 2, 2 * p["kappa"] / p["xi"] ** 2
    t, weights = roots_jacobi(NODES, 0, 2 * shape - 1)
    volatility = TOP * (1 + t) / 2
    variance, weights = volatility**2, weights / (1 + t) ** (2 * shape - 1) * TOP * volatility
    omega = 2 * np.pi / PERIOD * np.arange(8000)
    waves = np.exp(-1j * np.outer(y, omega)) * np.where(omega > 0, 2, 1) / PERIOD
    kernels = np.zeros((len(y), NODES, NODES))
    for i, start in enumerate(variance):
        near = np.abs(volatility - volatility[i]) < STRIDE
        size = np.abs(transform(p, start, variance[near], omega[::50])) @ weights[near]
        count = 50 * (1 + int(np.flatnonzero(size > 1e-14)[-1]))
        kernels[:, i, near] = (waves[:, :count] @ transform(p, start, variance[near], omega[:count])).real
    f = weights * np.exp(shape * np.log(rate * variance) - rate * variance - gammaln(shape)) / variance
    total = 0.0
    for kernel in kernels:
        f = f @ kernel * weights
        total, f = total + np.log(f.sum()), f / f.sum()
    return float(total)


def main() -> None:
    with open(sys.argv[1], newline="") as file:
        y = np.array([float(row[sys.argv[2]]) for row in csv.DictReader(file)])
    fit = json.load(sys.stdin)
    value = log_likelihood({p["name"]: p["estimate"] for p in fit["parameters"]}, y)
    print(f"lmmd {fit['log_likelihood']:.5f}, quadrature {value:.5f}")


if __name__ == "__main__":
    main()
