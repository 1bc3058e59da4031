"""Boosting in which each class of each dataset weighs alike, and within it each subject.

stressbench run --suite transfer --model balanced_boosting.py:Balanced
"""

import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier


class Balanced:
    def fit(self, X, y, groups, domains):
        cells = pd.Series(groups).groupby([domains, y])
        rows = pd.Series(groups).groupby([groups, y]).transform("size")
        weights = 1 / (rows * cells.transform("nunique"))
        self.trees = HistGradientBoostingClassifier(max_depth=2, early_stopping=False)
        self.trees.fit(X, y, sample_weight=weights / weights.mean())

    def predict_proba(self, X):
        return self.trees.predict_proba(X)
