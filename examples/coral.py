"""CORAL (Sun et al. 2016): give the training rows the mean and covariance of the test rows.

stressbench run --suite transfer --access transductive --model coral.py:Coral
"""

import numpy as np
from sklearn.linear_model import LogisticRegression


def covariance_power(rows: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.cov(rows.T) + np.eye(rows.shape[1]))
    return vectors * values**power @ vectors.T


class Coral:
    def fit(self, X, y, X_test):
        white = (X - X.mean(axis=0)) @ covariance_power(X, -0.5)
        moved = white @ covariance_power(X_test, 0.5) + X_test.mean(axis=0)
        self.model = LogisticRegression(C=0.1, class_weight="balanced", max_iter=2000).fit(moved, y)

    def predict_proba(self, X):
        return self.model.predict_proba(X)
