"""Classifiers with scikit-learn's interface, and the steps before them."""
