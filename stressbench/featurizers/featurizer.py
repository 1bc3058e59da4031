"""A choice of model input, with its settings."""

from dataclasses import dataclass
from typing import Any

from stressbench.common.errors import StressbenchError, UnsupportedError, unknown
from stressbench.execution.plugins import Plugin, SourceFile, load_plugin
from stressbench.featurizers.catalog import DESCRIPTIONS, ECG_AND_RR, RAW_ECG, RR_SERIES, TENSORS
from stressbench.featurizers.options import Extraction

_BASELINES = {RAW_ECG: ("center", "minmax"), ECG_AND_RR: ("center",), RR_SERIES: ("rr",)}
# The settings that cannot act on each kind of input.
_IDLE = {
    "features": ("filter", "scaling", "crop"),
    "own": ("scaling", "crop"),
    RAW_ECG: ("correction", "hrv_span"),
    ECG_AND_RR: ("hrv_span", "crop"),
    RR_SERIES: ("hrv_span", "filter", "scaling", "crop"),
}


@dataclass(frozen=True)
class Featurizer:
    """A built-in name, a user's function, or None for a model that looks at nothing."""

    source: str | Plugin | None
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
        elif callable(features):
            features = Plugin(features, file, "features", declared)
        if not isinstance(features, str | None) and not callable(getattr(features, "target", None)):
            raise StressbenchError("A featurizer is a name, or a function from a window to a dict.")
        return cls(features, Extraction.parse(settings))

    def cache_identity(self) -> Any:
        """Return what decides its output."""
        return self.source, self.options

    @property
    def kind(self) -> str:
        """The kind of input: none, features, or the name of a tensor."""
        if self.source is None:
            return "none"
        return str(self.source) if self.source in TENSORS else "features"

    @property
    def input(self) -> str:
        """The kind as a result states it."""
        return RAW_ECG if self.kind == ECG_AND_RR else self.kind

    def refuse_idle(self, given: dict[str, Any]) -> None:
        """Refuse any of the ``given`` settings that would change nothing."""
        own = isinstance(self.source, Plugin)
        for name in _IDLE.get("own" if own else self.kind, ()):
            if (
                name in given
                and getattr(self.options, name) != Extraction.model_fields[name].default
            ):
                what = "your own featurizer" if own else f"'{self.source}'"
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
        if chosen not in (None, "none", *allowed):
            raise unknown(f"baseline for {self.kind}", chosen, allowed)
        return chosen or allowed[0] if has_rest else "none"
