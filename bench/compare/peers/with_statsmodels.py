"""Fits data.csv by statsmodels. Arguments: gaussian or regime, and the number of timed runs.

Prints a JSON list: the log-likelihood, then the seconds of each run.
"""

import json
import sys
import timeit
import warnings
from typing import Sequence

import numpy
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.statespace.sarimax import SARIMAX


def estimate(family: str, series: Sequence[float]) -> float:
    """Returns the maximum, having also computed the standard errors."""
    if family == "regime":
        fitted = MarkovAutoregression(series, 2, 4, switching_ar=False).fit()
    else:
        model = SARIMAX(series, order=(1, 0, 0), measurement_error=True, trend="c")
        fitted = model.fit(maxiter=500, disp=False)
    if len(fitted.bse) != len(fitted.params):
        raise SystemExit("statsmodels gave no standard errors")
    return float(fitted.llf)


def main() -> None:
    warnings.filterwarnings("ignore")
    family, runs = sys.argv[1], int(sys.argv[2])
    series = numpy.loadtxt("data.csv", skiprows=1).tolist()
    value = estimate(family, series)
    print(json.dumps([value, *timeit.repeat(lambda: estimate(family, series), number=1, repeat=runs)]))


if __name__ == "__main__":
    main()
