"""Settings of the path from a signal to a model's input."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from stressbench.common.errors import validating

FEATURE_VERSION = 2  # raise when a definition changes; it is in every cache key and result
MAX_RATE = 16_000  # Hz; that of speech encoders
ONLINE_H = 1.7  # SD; the threshold that Yaghoubi et al. 2025 chose for their detector


class Extraction(BaseModel):
    """See docs/features.md. Rates are in Hz and spans in seconds."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    detector: Literal["default", "elgendi", "online", "neurokit", "sleepecg"] = "default"
    online_h: float = Field(default=ONLINE_H, gt=0)
    correction: Literal["drop", "lipponen", "pchip", "none"] = "drop"
    mains: Literal[50, 60] = 50
    rate: float | None = Field(default=None, ge=50, le=MAX_RATE)
    baseline: Literal["center", "minmax", "rr", "none"] | None = None
    hrv_span: float | None = Field(default=None, ge=5)
    filter: Literal["standard", "qrs", "none"] = "standard"
    scaling: Literal["crop", "none"] = "crop"
    crop: float = Field(default=10.0, ge=1)

    @classmethod
    def parse(cls, settings: dict) -> "Extraction":
        """Check a user's settings."""
        with validating("extraction: "):
            return cls(**settings)

    def cache_identity(self) -> dict:
        """Return the settings as plain data."""
        return self.model_dump()
