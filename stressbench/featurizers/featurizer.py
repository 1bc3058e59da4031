"""A choice of model input, with its settings."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from stressbench.common.errors import StressbenchError, UnsupportedError, unknown
from stressbench.execution.plugins import Plugin, SourceFile, load_plugin
from stressbench.featurizers.catalog import (
    CHRONOS,
    DESCRIPTIONS,
    ECG_AND_RR,
    NEEDS_ECG,
    RAW_ECG,
    RR_SERIES,
    TENSORS,
)
from stressbench.featurizers.encoder import Encoder
from stressbench.featurizers.options import Extraction

_BASELINES = {RAW_ECG: ("center", "minmax"), ECG_AND_RR: ("center",), RR_SERIES: ("rr",)}
# The settings that cannot act on each kind of input.
_IDLE = {
    "features": ("filter", "scaling", "crop"),
    "own": ("scaling", "crop"),
    "encoder of ecg": ("correction", "hrv_span", "rate", "crop"),
    "encoder of intervals": ("hrv_span", "filter", "scaling", "crop"),
    RAW_ECG: ("correction", "hrv_span"),
    ECG_AND_RR: ("hrv_span", "crop"),
    RR_SERIES: ("hrv_span", "filter", "scaling", "crop"),
}


def _load_chronos() -> Any:
    from stressbench.featurizers.chronos import ChronosEncoder

    return ChronosEncoder()


_CHRONOS = Encoder(_load_chronos, signal="intervals", pretrained_on="Chronos's time series")


class Tachogram(NamedTuple):
    """The intervals in ms at ``rate`` Hz, which is what an encoder of intervals takes."""

    rate: float


@dataclass(frozen=True)
class Featurizer:
    """A built-in name, a user's function or ``Encoder``, or None for a model that sees nothing."""

    source: str | Plugin | Tachogram | None
    options: Extraction

    @classmethod
    def of(
        cls,
        features: Any,
        settings: dict[str, Any],
        file: SourceFile | None = None,
        declared: list[str] | None = None,
    ) -> "Featurizer":
        """Resolve a model's ``features``. ``file`` defined the model, if a file did."""
        if isinstance(features, str) and features not in DESCRIPTIONS:
            features = load_plugin(features, "featurizers", list(DESCRIPTIONS))
            features.declared = declared
        elif callable(features) or isinstance(features, Encoder):
            features = Plugin(features, file, "features", declared)
        target = getattr(features, "target", None)
        if not (
            isinstance(features, str | None) or callable(target) or isinstance(target, Encoder)
        ):
            raise StressbenchError(
                "A featurizer is a name, an Encoder, or a function from a window to its features."
            )
        return cls(features, Extraction.parse(settings))

    def cache_identity(self) -> Any:
        """Return what decides its output."""
        return self.source, self.options

    @property
    def encoder(self) -> Encoder | None:
        """The frozen encoder that it is, if it is one."""
        if isinstance(self.source, Plugin):
            return self.source.target if isinstance(self.source.target, Encoder) else None
        return _CHRONOS if self.source == CHRONOS else None

    @property
    def needs_ecg(self) -> bool:
        """Whether beat times alone cannot give this input."""
        return self.encoder.signal == "ecg" if self.encoder else self.source in NEEDS_ECG

    @property
    def kind(self) -> str:
        """The kind of input: none, features, or the name of a tensor."""
        if self.source is None:
            return "none"
        return str(self.source) if self.source in TENSORS else "features"

    @property
    def input(self) -> str:
        """The kind as a result states it."""
        if self.encoder:
            return "encoder"
        return RAW_ECG if self.kind == ECG_AND_RR else self.kind

    def refuse_idle(self, given: dict[str, Any]) -> None:
        """Refuse any of the ``given`` settings that would change nothing."""
        kind, what = self.kind, f"'{self.source}'"
        if self.encoder:
            kind, what = f"encoder of {self.encoder.signal}", "an Encoder, which asks for its input"
        elif isinstance(self.source, Plugin):
            kind, what = "own", "your own featurizer"
        for name in _IDLE.get(kind, ()):
            if (
                name in given
                and getattr(self.options, name) != Extraction.model_fields[name].default
            ):
                raise StressbenchError(
                    f"The setting '{name}' does not apply to {what}. Leave it out."
                )

    def baseline(self, has_rest: bool) -> str:
        """Return how the calibration span is used, given whether the tier has one."""
        chosen = self.options.baseline
        if not has_rest and chosen not in (None, "none"):
            raise UnsupportedError(
                f"baseline='{chosen}' uses the test subject's rest.",
                fix="Add `access='calibrated'`.",
            )
        allowed = _BASELINES.get(self.kind, ("center", "minmax", "rr"))
        if self.encoder and self.needs_ecg:  # scaling the intervals would not reach it
            allowed = ("center", "minmax")
        if chosen not in (None, "none", *allowed):
            raise unknown(f"baseline for {self.kind}", chosen, allowed)
        return chosen or allowed[0] if has_rest else "none"
