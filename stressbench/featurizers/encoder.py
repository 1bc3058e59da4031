"""How a user describes a frozen, pretrained network as a featurizer."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from stressbench.common.arguments import as_list
from stressbench.common.checking import expect
from stressbench.common.errors import StressbenchError, UnsupportedError, unknown
from stressbench.featurizers.options import MAX_RATE

_RATES = {"ecg": (50.0, 256.0), "intervals": (0.5, 2.0)}  # the lowest and the default, in Hz
_ECG_SECONDS = 10.0


def _needs_arguments(function: Callable) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError) as error:  # the second means that it has no signature
        return isinstance(error, TypeError)
    return False


@dataclass(frozen=True)
class Encoder:
    """A frozen network whose outputs are a model's features (docs/guides/fine-tune.md).

    A window is cut into the fewest crops that cover it, and its features are the mean of theirs.

    Parameters
    ----------
    load : function
        Takes nothing, and returns a torch module or any function from ``(batch, 1, samples)`` to
        ``(batch, width)``. A function gets a float32 array, or a tensor if it refuses that.
    rate : float, optional
        The sampling rate of its input in Hz. The default is 256 for the ECG, and 2 for intervals.
    seconds : float, optional
        The length of a crop. The default is 10 for the ECG, and the whole window for intervals.
    signal : {"ecg", "intervals"}
        The ECG, upright, filtered and z-scored in each crop; or the time between beats in ms,
        evenly resampled.
    pretrained_on : str or list of str, optional
        The data that it learnt from, or ``"nothing"``.
    batch_size : int
        How many crops it gets at a time, at most.

    Raises
    ------
    StressbenchError
        If an argument is wrong.

    Examples
    --------
    >>> import stressbench
    >>> def load():
    ...     return lambda intervals: intervals.std(axis=2)
    >>> encoder = stressbench.Encoder(load, signal="intervals", pretrained_on="nothing")
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> stressbench.get_data(people, encoder)[0].shape[1]
    1
    """

    load: Callable[[], Any]
    rate: float | None = None
    seconds: float | None = None
    signal: str = "ecg"
    pretrained_on: str | Sequence[str] | None = None
    batch_size: int = 64

    def __post_init__(self) -> None:
        is_network = hasattr(self.load, "state_dict") and not inspect.isclass(self.load)
        if is_network or not callable(self.load) or _needs_arguments(self.load):
            raise StressbenchError(
                "An Encoder takes a function that returns the network, such as `lambda: network`."
            )
        if self.signal not in _RATES:
            raise unknown("signal", self.signal, _RATES)
        expect("pretrained_on", self.pretrained_on, str | Sequence[str] | None)
        expect("batch_size", self.batch_size, int)
        limits = {
            "rate": (_RATES[self.signal][0], MAX_RATE),
            "seconds": (1, 86_400),
            "batch_size": (1, 100_000),
        }
        for name, (least, most) in limits.items():
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, Real) and least <= float(value) <= most
            ):
                raise StressbenchError(
                    f"The Encoder's {name} is {value!r}. Give a number from {least:g} to {most:,}."
                )

    @property
    def input_rate(self) -> float:
        """The rate of its input in Hz."""
        return float(self.rate or _RATES[self.signal][1])

    @property
    def stated_data(self) -> list[str] | None:
        """The names in ``pretrained_on``."""
        if isinstance(self.pretrained_on, str):
            return [name.strip() for name in self.pretrained_on.split("+") if name.strip()]
        return None if self.pretrained_on is None else as_list(self.pretrained_on) or ["nothing"]

    def describe_input(self, window: float) -> str:
        """Say what it is given, for windows of some seconds."""
        signal = "the ECG" if self.signal == "ecg" else "the beat intervals"
        return f"{self.crop_seconds(window):g} s crops of {signal} at {self.input_rate:g} Hz"

    def crop_seconds(self, window: float) -> float:
        """Return the length of its crops, for windows of some seconds."""
        if self.seconds is None:
            return min(_ECG_SECONDS, window) if self.signal == "ecg" else window
        if self.seconds > window and not math.isclose(self.seconds, window):
            raise UnsupportedError(
                f"Its encoder takes {self.seconds:g} s, and a window has only {window:g} s.",
                fix="Lower the encoder's seconds, or lengthen `window`.",
            )
        return float(self.seconds)
