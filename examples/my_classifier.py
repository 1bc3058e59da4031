"""stressbench run --dataset eegmat --protocol loso --model my_classifier.py:extra_trees"""

from sklearn.ensemble import ExtraTreesClassifier

extra_trees = ExtraTreesClassifier(100, min_samples_leaf=5, class_weight="balanced")
