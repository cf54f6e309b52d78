"""Prints the median seconds that scikit-learn's newton-cholesky takes to reach a gap, in the fewest iterations that do.

Arguments: the file of rows, their width, the optimum of logistic regression with L2 = 1/n, and the relative gap.
"""

import itertools
import statistics
import sys
import time
import warnings

import numpy as np
from sklearn.linear_model import LogisticRegression

width, optimum, gap = int(sys.argv[2]), float(sys.argv[3]), float(sys.argv[4])
rows = np.fromfile(sys.argv[1], dtype=np.float32).reshape(-1, width + 1)
labels = rows[:, 0] > 0
features = np.ascontiguousarray(rows[:, 1:])


def fit(iterations: int) -> tuple[float, float]:
    """Returns the objective and the seconds."""
    start = time.perf_counter()
    model = LogisticRegression(solver="newton-cholesky", tol=1e-12, max_iter=iterations).fit(features, labels)
    seconds = time.perf_counter() - start
    weights = model.coef_[0].astype(np.float64)
    margins = np.where(labels, 1, -1) * (features @ weights + model.intercept_[0])
    return np.logaddexp(0, -margins).mean() + weights @ weights / (2 * len(labels)), seconds


# Every fit is cut short on purpose.
warnings.simplefilter("ignore")
least = next(count for count in itertools.count(1) if count == 30 or fit(count)[0] <= optimum * (1 + gap))
print(statistics.median(fit(least)[1] for _ in range(3)) if least < 30 else "Infinity")
