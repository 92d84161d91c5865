"""scikit-learn on the families that it fits. Each takes the forms that `peers.py` reads, and a tolerance."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import sklearn
from sklearn.linear_model import LogisticRegression
from sklearn.linear_model._cd_fast import enet_coordinate_descent_gram
from sklearn.svm import SVC

# Each instance's objective, violation and seconds.
Scores = Iterator[tuple[float, float, float]]
Forms = list[dict[str, Any]]

sklearn.set_config(assume_finite=True, skip_parameter_validation=True)


def lasso(forms: Forms, tolerance: float) -> Scores:
    """Coordinate descent on the Gram matrix, without its Python wrapper. The form has a column for each entry's size too."""
    width = len(forms[0]["q"])
    n = width // 2
    gram = sp.csr_matrix(tuple(forms[0]["P"]), shape=(width, width))[:n, :n].toarray(order="C")
    for form in forms:
        pull, weight, x = -np.array(form["q"][:n]), form["q"][n], np.zeros(n)
        # Only the norm of the targets matters, to the stopping test.
        targets = np.sqrt([2 * form["constant"]])
        random = np.random.RandomState(0)
        began = time.perf_counter()
        enet_coordinate_descent_gram(x, weight, 0.0, gram, pull, targets, 1000, tolerance, random, False, False)
        spent = time.perf_counter() - began
        yield x @ gram @ x / 2 - pull @ x + form["constant"] + weight * scipy.linalg.norm(x, 1), 0.0, spent


def fit(estimator: Any, features: Any, labels: Any) -> tuple[Any, Any, float]:
    """The weights, the margins and the seconds."""
    began = time.perf_counter()
    estimator.fit(features, labels)
    spent = time.perf_counter() - began
    return estimator.coef_.ravel(), labels * estimator.decision_function(features), spent


def logistic(forms: Forms, tolerance: float) -> Scores:
    """As `examples/logistic.l2o` states it."""
    count, ridge = 200, 0.005
    labels = np.repeat([1.0, -1.0], count // 2)
    for form in forms:
        estimator = LogisticRegression(C=1 / (2 * ridge * count), tol=tolerance, solver="newton-cholesky")
        w, margins, spent = fit(estimator, np.reshape(form["parameters"], (count, -1)), labels)
        yield np.logaddexp(0, -margins).mean() + ridge * w @ w, 0.0, spent


def support_vectors(forms: Forms, tolerance: float) -> Scores:
    """As `field/defect_svm.l2o` states it."""
    count = 300
    for form in forms:
        labels, features, (price,) = np.split(np.array(form["parameters"]), [count, -1])
        w, margins, spent = fit(SVC(C=price, kernel="linear", tol=tolerance), features.reshape(count, -1), labels)
        yield w @ w / 2 + price * np.maximum(1 - margins, 0).sum(), 0.0, spent


SCIKIT_LEARN: dict[str, Callable[[Forms, float], Scores]] = {"lasso": lasso, "logistic": logistic, "defect_svm": support_vectors}
