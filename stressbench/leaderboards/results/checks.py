"""What a run found out about a user's method, and the flags that follow (docs/your-model.md)."""

from typing import Annotated, Literal

from pydantic import Field

from stressbench.leaderboards.results.storage import Strict

Flag = Literal["ignores-labels", "did-not-repeat", "pretraining-not-stated", "unchecked"]
Names = Annotated[list[Annotated[str, Field(max_length=4000)]], Field(max_length=100)]
MOST_CORRELATION = 0.9  # between a model's answers and those that it gives under swapped labels
# The same, for a model that read what this run wrote. Honest models were seen to reach 0.63.
MOST_CORRELATION_AFTER_READING = 0.7
MOST_DIFFERENCE = 0.001  # between its probabilities in two fits


class Checks(Strict):
    """The outcome of the controls, what the method brought with it, and what its author stated.

    ``controls`` are "not needed" where no code of the user's sees a label. ``swapped_correlation``
    is None where either fit gave one answer for all windows. ``brought`` names weights that every
    fit read, and models that arrived fitted. ``read_own_output`` says that a fit found weights that
    the same run had written, and ``passed_on`` names those that went from fold to fold.
    """

    controls: Literal["run", "not run", "not needed"]
    swapped_correlation: float | None = None
    repeat_difference: float | None = None
    brought: Names = Field([])
    read_own_output: bool = False
    passed_on: Names = Field([])
    pretrained_on: Names = Field([])
    repeatable: bool = True

    @property
    def ignores_labels(self) -> bool:
        """Whether swapping the labels left its answers in much the same order."""
        most = MOST_CORRELATION_AFTER_READING if self.read_own_output else MOST_CORRELATION
        return (self.swapped_correlation or 0) >= most

    @property
    def repeats(self) -> bool:
        """Whether the same fit gave the same answers again."""
        return (self.repeat_difference or 0) <= MOST_DIFFERENCE

    @property
    def flags(self) -> list[Flag]:
        """The reasons to doubt its score."""
        # A model that names its data may download its weights in the first fold.
        is_leaking = bool(self.passed_on) and self.pretrained_on in ([], ["nothing"])
        is_explained = bool(self.pretrained_on) and not (self.read_own_output or is_leaking)
        is_unstated = bool(self.brought) and not self.pretrained_on
        is_unnoticed = self.repeats and not self.ignores_labels  # by both controls
        raised: dict[Flag, bool] = {
            "ignores-labels": self.ignores_labels and not is_explained,
            "did-not-repeat": (self.repeatable or bool(self.passed_on)) and not self.repeats,
            "pretraining-not-stated": is_unstated or (is_leaking and is_unnoticed),
            "unchecked": self.controls == "not run",
        }
        return [flag for flag, is_raised in raised.items() if is_raised]

    def explain(self, flag: Flag) -> str:
        """Give a flag's meaning and its remedy."""
        if flag == "ignores-labels":
            remedy = (
                "If it loads an earlier fit, remove that. If it ranks windows without labels, as a "
                "fixed rule does, say pretrained_on=nothing, or pretrained_on=DATA if it was "
                "trained elsewhere. If it has hardly begun to learn, train it for longer."
            )
            if self.read_own_output or self.passed_on:
                remedy = "It read weights that one of its folds wrote. Make each fit start afresh."
            return (
                "With the training labels swapped it gave much the same answers, so it did not "
                f"learn them from its fold. {remedy}"
            )
        if self.passed_on and flag != "unchecked":
            return (
                f"Its folds open {', '.join(self.passed_on[:3])}, which an earlier fold wrote, and "
                "so may have learnt from their test people. Make each fit start afresh. If that "
                "file is only a download, name its data with pretrained_on=DATA in the run."
            )
        if flag == "did-not-repeat":
            return (
                f"A second fit of one fold moved answers by up to {self.repeat_difference:.3f}, "
                "so something may pass between fits. Remove any checkpoint that it resumes from, "
                "and seed its generators; if chance alone is the cause, say repeatable=False."
            )
        if flag == "pretraining-not-stated":
            return (
                f"It brings {', '.join(self.brought[:3])}, which may have come from the test "
                "people. Name the data with pretrained_on=DATA, or say pretrained_on=nothing."
            )
        return "The controls for leaks were not run. Run it again with them."
