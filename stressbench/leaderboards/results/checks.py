"""What a run found out about a user's method, and the flags that follow (docs/your-model.md)."""

from typing import Annotated, Literal

from pydantic import Field

from stressbench.leaderboards.results.storage import Strict

Flag = Literal["ignores-labels", "did-not-repeat", "pretraining-not-stated", "unchecked"]
Names = Annotated[list[Annotated[str, Field(max_length=4000)]], Field(max_length=100)]
MOST_CORRELATION = 0.9  # between a model's answers and those that it gives under swapped labels
MOST_DIFFERENCE = 0.001  # between its probabilities in two fits


class Checks(Strict):
    """The outcome of the controls, what the method brought with it, and what its author stated.

    ``controls`` are "not needed" where no code of the user's sees a label. ``swapped_correlation``
    is None where either fit gave one answer for all windows. ``brought`` names weights that every
    fit read, and models that arrived fitted. ``read_own_output`` says that a fit found weights that
    the same run had written.
    """

    controls: Literal["run", "not run", "not needed"]
    swapped_correlation: float | None = None
    repeat_difference: float | None = None
    brought: Names = Field([])
    read_own_output: bool = False
    pretrained_on: Names = Field([])
    repeatable: bool = True

    @property
    def ignores_labels(self) -> bool:
        """Whether swapping the labels left its answers in much the same order."""
        return (self.swapped_correlation or 0) >= MOST_CORRELATION

    @property
    def repeats(self) -> bool:
        """Whether the same fit gave the same answers again."""
        return (self.repeat_difference or 0) <= MOST_DIFFERENCE

    @property
    def flags(self) -> list[Flag]:
        """The reasons to doubt its score."""
        is_explained = bool(self.pretrained_on) and not self.read_own_output
        raised: dict[Flag, bool] = {
            "ignores-labels": self.ignores_labels and not is_explained,
            "did-not-repeat": self.repeatable and not self.repeats,
            "pretraining-not-stated": bool(self.brought) and not self.pretrained_on,
            "unchecked": self.controls == "not run",
        }
        return [flag for flag, is_raised in raised.items() if is_raised]

    def explain(self, flag: Flag) -> str:
        """Give a flag's meaning and its remedy."""
        if flag == "ignores-labels":
            remedy = (
                "If it is a fixed rule or was trained elsewhere, say so with pretrained_on=nothing "
                "or pretrained_on=DATA; if it loads an earlier fit, remove that; if it has "
                "hardly begun to learn, train it for longer."
            )
            if self.read_own_output:
                remedy = "It read weights that this run wrote. Make each fit start afresh."
            return (
                "With the training labels swapped it gave much the same answers, so it did not "
                f"learn them from its fold. {remedy}"
            )
        if flag == "did-not-repeat":
            return (
                f"A second fit of one fold moved answers by up to {self.repeat_difference:.3f}, "
                "so something may pass between fits. Remove any checkpoint that it resumes from, "
                "and seed its generators; if chance alone is the cause, say repeatable=False."
            )
        if flag == "pretraining-not-stated":
            return (
                f"It brings {', '.join(self.brought[:3])}, which may have been trained on the test "
                "people. Name the data with pretrained_on=DATA, or say pretrained_on=nothing."
            )
        return "The controls for leaks were not run. Run it again with them."
