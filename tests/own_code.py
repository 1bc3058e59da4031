"""The start of a user's model file."""

HEAD = """
import functools, os, pathlib, pickle, sys, tempfile
import numpy as np
import stressbench
from sklearn.ensemble import RandomForestClassifier
HERE = pathlib.Path(__file__).parent

def forest():
    return RandomForestClassifier(5, warm_start=True, random_state=0)

class Base:
    def fit(self, X, y):
        self.model = self.start()
        self.model.n_estimators = len(getattr(self.model, "estimators_", [])) + 5
        self.model.fit(X, y)
        self.finish()
    def start(self):
        return forest()
    def finish(self):
        pass
    def predict_proba(self, X):
        return self.model.predict_proba(X)
"""
CHECKPOINT = """
PATH = {path}
class Mine(Base):
    def start(self):
        return pickle.loads(pathlib.Path(PATH).read_bytes()) if os.path.exists(PATH) else forest()
    def finish(self):
        pathlib.Path(PATH).write_bytes(pickle.dumps(self.model))
"""
