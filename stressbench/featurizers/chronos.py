"""Chronos-Bolt (Ansari et al. 2024), a forecaster of any time series, as a frozen encoder."""

import torch

from stressbench.common.errors import UnsupportedError
from stressbench.featurizers.catalog import CHRONOS_WEIGHTS


class ChronosEncoder(torch.nn.Module):
    """Gives the mean of a series' tokens, and the level and log scale that Chronos takes out."""

    def __init__(self) -> None:
        from chronos import ChronosBoltPipeline
        from transformers.utils import logging

        super().__init__()
        logging.disable_progress_bar()
        try:
            self.pipeline = ChronosBoltPipeline.from_pretrained(CHRONOS_WEIGHTS)
        except OSError as error:
            raise UnsupportedError(
                f"The weights {CHRONOS_WEIGHTS} (35 MB) are not on this machine, and could not be "
                "fetched from huggingface.co.",
                fix="Run it once with a connection, or set HF_HOME to a folder that has them.",
            ) from error
        self.network = self.pipeline.model  # so that `to` and `eval` reach it

    def forward(self, series: torch.Tensor) -> torch.Tensor:
        """Map (batch, 1, time) to (batch, width + 2)."""
        tokens, (level, scale) = self.pipeline.embed(series[:, 0])
        return torch.column_stack([tokens.mean(dim=1), level, scale.log()])
