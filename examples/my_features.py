"""stressbench run --dataset eegmat --protocol loso --model my_features.py:two_logs"""

import numpy as np

import stressbench


def logs(window) -> dict[str, float]:
    """Describe one window. ``window.rr`` and ``window.rr_diff`` are in ms."""
    return {"log_rr": np.log(window.rr.mean()), "log_step": np.log1p(np.abs(window.rr_diff).mean())}


two_logs = stressbench.Model("logistic", features=logs)
