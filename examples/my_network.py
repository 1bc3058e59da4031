"""stressbench run --dataset eegmat --protocol group-kfold --model my_network.py:tiny_cnn"""

from torch import nn


def tiny_cnn() -> nn.Module:
    """Map 10 s of ECG at 256 Hz, shaped (batch, 1, 2560), to one logit."""
    first, second = nn.Conv1d(1, 8, 33, stride=8), nn.Conv1d(8, 16, 33, stride=4)
    pool = nn.AdaptiveAvgPool1d(1)
    return nn.Sequential(first, nn.ReLU(), second, nn.ReLU(), pool, nn.Flatten(), nn.Linear(16, 1))
