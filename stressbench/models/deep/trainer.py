"""One Lightning-based estimator around any ``torch.nn.Module``."""

import copy
import logging
import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import lightning
import numpy as np
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from pydantic import BaseModel, Field, NonNegativeInt, PositiveInt, ValidationError

from stressbench.common.errors import StressbenchError, invalid_fields
from stressbench.common.progress import log
from stressbench.models.deep import checkpoints
from stressbench.models.deep.shapes import shape_arguments

CHECKPOINT_SECONDS = 15.0
_REPORT_SECONDS = 30.0


class Schedule(BaseModel):
    """How a network trains. With ``patience`` 0 it runs every epoch and sets no subject apart.

    No epoch before ``min_epochs`` is kept: on a few validation subjects, an untrained network
    that answers 0.5 often has the lowest loss.
    """

    epochs: PositiveInt = 30
    batch_size: int = Field(32, ge=2)
    optimizer: Literal["adamw", "adadelta"] = "adamw"
    learning_rate: float = Field(1e-3, gt=0)
    patience: NonNegativeInt = 6
    min_epochs: PositiveInt = 5
    validation_share: float = Field(0.2, gt=0, lt=1)
    augment: bool = False
    threads: PositiveInt = 1  # sums depend on it, so it is a setting and not the core count


def pick_device(name: str) -> torch.device:
    """Return the named device; ``auto`` takes CUDA, then MPS, then the CPU."""
    present = {
        "cuda": torch.cuda.is_available(),
        "mps": torch.backends.mps.is_available(),
        "cpu": True,
    }
    kind, _, index = (next(k for k in present if present[k]) if name == "auto" else name).partition(
        ":"
    )
    if not present.get(kind) or (
        index and not (index.isdecimal() and int(index) < torch.cuda.device_count())
    ):
        usable = ", ".join(key for key in present if present[key])
        raise StressbenchError(f"Device '{name}' is not available. Choose from: auto, {usable}.")
    return torch.device(kind, int(index)) if index else torch.device(kind)


def stress_logit(output: Any, rows: int) -> torch.Tensor:
    """Reduce a network's output to one logit a row; of two, softmax uses their difference."""
    shape = tuple(output.shape) if isinstance(output, torch.Tensor) else type(output).__name__
    if shape not in ((rows,), (rows, 1), (rows, 2)):
        raise StressbenchError(
            f"Wrong output shape: the network returned {shape} for a batch of {rows}. It must "
            "return logits of shape (batch,), (batch, 1) or (batch, 2)."
        )
    return output[:, 1] - output[:, 0] if shape == (rows, 2) else output.reshape(rows)


def as_tensor(values: Any) -> torch.Tensor:
    """Read rows, lazy or not, as float32."""
    return torch.from_numpy(np.ascontiguousarray(values, np.float32))


def _augment(batch: torch.Tensor) -> torch.Tensor:
    """Vary the waveform, gain and noise, as another person or lead would.

    Time is never stretched: heart rate is the signal.
    """
    size = (len(batch), 1, 1)
    mean, spread = batch.mean(dim=-1, keepdim=True), batch.std(dim=-1, keepdim=True)
    shaped = batch - mean
    for lag in (-4, -2, -1, 1, 2, 4):  # a random short filter
        shaped = shaped + 0.5 * torch.randn(size) * (batch - mean).roll(lag, dims=-1)
    shaped = shaped / shaped.std(dim=-1, keepdim=True).clamp(min=1e-9)
    shaped += 0.25 * torch.rand(size) * torch.randn(batch.shape)
    return mean + spread * torch.exp(0.25 * torch.randn(size)) * shaped


class _Batches:
    """Nearly equal batches, so that none has a single row. ``order`` is set for each epoch."""

    def __init__(self, values: Any, labels: np.ndarray, size: int, augment: bool = False) -> None:
        self.values, self.labels, self.size, self.augment = values, labels, size, augment
        self.order = np.arange(len(labels))

    def __len__(self) -> int:
        return max(1, min(math.ceil(len(self.labels) / self.size), len(self.labels) // 2))

    def __iter__(self) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        for index in range(len(self)):
            rows = self.order[index :: len(self)]
            batch = as_tensor(self.values[rows])
            yield _augment(batch) if self.augment else batch, as_tensor(self.labels[rows])


class _Task(lightning.LightningModule):
    """Class-weighted loss, early stopping and checkpoints.

    Each epoch is seeded on its own, so a resumed run repeats an unbroken one exactly.
    """

    def __init__(
        self,
        module: torch.nn.Module,
        schedule: Schedule,
        batches: _Batches,
        seed: int,
        file: Path | None,
    ) -> None:
        super().__init__()
        self.module, self.schedule, self.batches = module, schedule, batches
        self.seed, self.file = seed, file
        self.share = float(batches.labels.mean())
        self.sums = {"train": [0.0, 0.0], "validation": [0.0, 0.0]}
        self.saved = self.reported = time.monotonic()
        self.state: dict[str, Any] = checkpoints.load(file) or {
            "train_loss": [],
            "validation_loss": [],
            "done": False,
        }
        if "weights" in self.state:
            module.load_state_dict(self.state["weights"])
        self.begin_epoch()

    def begin_epoch(self) -> None:
        seed = (self.seed * 100_003 + len(self.state["train_loss"]) + 1) % 2**32
        self.batches.order = np.random.RandomState(seed).permutation(len(self.batches.labels))
        torch.manual_seed(seed)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        weights, rate = self.module.parameters(), self.schedule.learning_rate
        if self.schedule.optimizer == "adadelta":  # with Keras's constants, as in the paper
            self.optimizer = torch.optim.Adadelta(weights, rate, rho=0.95, eps=1e-7)
        else:
            self.optimizer = torch.optim.AdamW(weights, rate)
        if "optimizer" in self.state:
            self.optimizer.load_state_dict(self.state["optimizer"])
        return self.optimizer

    def _loss(self, batch: tuple[torch.Tensor, torch.Tensor], phase: str) -> torch.Tensor:
        values, labels = batch
        weight = 0.5 * (labels / self.share + (1 - labels) / (1 - self.share))
        logit = stress_logit(self.module(values), len(labels))
        loss = torch.nn.functional.binary_cross_entropy_with_logits(logit, labels, weight)
        if not math.isfinite(value := loss.item()):
            raise StressbenchError(
                f"The {phase} loss is NaN in epoch {len(self.state['train_loss']) + 1}. Lower the "
                "learning_rate, and check the network for a log or a division that can meet zero."
            )
        self.sums[phase][0] += value * len(labels)
        self.sums[phase][1] += len(labels)
        return loss

    def training_step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> torch.Tensor:
        return self._loss(batch, "train")

    def validation_step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> None:
        self._loss(batch, "validation")

    def on_train_epoch_end(self) -> None:
        state = self.state
        for phase, (total, count) in self.sums.items():
            state[f"{phase}_loss"] += [total / count] if count else []
            self.sums[phase] = [0.0, 0.0]
        epoch, losses = len(state["train_loss"]), state["validation_loss"]
        if (
            epoch <= self.schedule.min_epochs
            or not losses
            or losses[-1] < losses[state["best_epoch"] - 1]
        ):
            state |= {"best": copy.deepcopy(self.module.state_dict()), "best_epoch": epoch}
        waited = epoch - state["best_epoch"]
        state["done"] = epoch >= self.schedule.epochs or 0 < self.schedule.patience <= waited
        self.trainer.should_stop = state["done"]
        now = time.monotonic()
        if state["done"]:
            checkpoints.save(
                self.file, {k: v for k, v in state.items() if k not in ("weights", "optimizer")}
            )
        elif now - self.saved >= CHECKPOINT_SECONDS:
            now_held = {
                "weights": self.module.state_dict(),
                "optimizer": self.optimizer.state_dict(),
            }
            checkpoints.save(self.file, state | now_held)
            self.saved = now
        if now - self.reported >= _REPORT_SECONDS:
            log.info(
                "epoch %d of at most %d: loss %.3f",
                epoch,
                self.schedule.epochs,
                state["train_loss"][-1],
            )
            self.reported = now
        self.begin_epoch()


class NetworkClassifier:
    """Trains a fresh copy of a module, or of what a class or function makes, on every ``fit``."""

    reads_lazily = True

    def __init__(
        self, source: Any, arguments: dict[str, Any], schedule: Schedule, seed: int
    ) -> None:
        self.source, self.arguments, self.schedule, self.seed = source, arguments, schedule, seed

    @classmethod
    def around(cls, source: Any, params: dict[str, Any], seed: int) -> "NetworkClassifier":
        """Send each parameter to the schedule if it is one of its own, else to the module."""
        try:
            schedule = Schedule(**params)
        except ValidationError as error:
            raise StressbenchError(f"{invalid_fields(error)}.") from None
        arguments = {k: v for k, v in params.items() if k not in Schedule.model_fields}
        return cls(source, arguments, schedule, seed)

    @contextmanager
    def _quiet_threads(self) -> Iterator[None]:
        for name in ("lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.ERROR)
        before = torch.get_num_threads()
        torch.set_num_threads(self.schedule.threads)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="lightning")
                warnings.filterwarnings("ignore", message=".*LeafSpec.*")
                yield
        finally:
            torch.set_num_threads(before)

    def _make(self, values: Any) -> torch.nn.Module:
        torch.manual_seed(self.seed)
        example = as_tensor(values[np.arange(2)])
        if not isinstance(self.source, torch.nn.Module):
            sizes = shape_arguments(self.source, tuple(example.shape[1:]))
            module = self.source(**sizes | self.arguments)
        elif self.arguments:
            raise StressbenchError(f"Unknown training settings: {', '.join(self.arguments)}.")
        else:
            module = copy.deepcopy(self.source)
        with torch.no_grad():  # gives lazy layers their shapes, and shows a wrong output early
            stress_logit(module.cpu().eval()(example), 2)
        return module.train()

    def _validating(self, labels: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        """Draw validation subjects from the training subjects, leaving both classes to train on."""
        names = np.unique(subjects[subjects >= 0])  # oversampled rows belong to nobody
        count = max(1, round(self.schedule.validation_share * len(names)))
        chosen = np.isin(subjects, np.random.RandomState(self.seed).permutation(names)[:count])
        return chosen & (len(np.unique(labels[~chosen])) == 2)

    def fit(
        self,
        values: Any,
        labels: np.ndarray,
        subjects: np.ndarray,
        validation: tuple[Any, np.ndarray] | None = None,
        device: str = "auto",
        checkpoint: Path | None = None,
    ) -> "NetworkClassifier":
        """Train, resuming from ``checkpoint`` if it exists, and keep the best epoch's weights."""
        schedule, self.device_ = self.schedule, pick_device(device)
        self.validation_subjects_ = subjects[:0]
        if not schedule.patience:
            validation = None
        elif validation is None and (apart := self._validating(labels, subjects)).any():
            self.validation_subjects_ = np.unique(subjects[apart])
            validation = (values[np.flatnonzero(apart)], labels[apart])
            values, labels = values[np.flatnonzero(~apart)], labels[~apart]
        with self._quiet_threads():
            self.module_ = self._make(values)
            batches = _Batches(
                values, labels, schedule.batch_size, schedule.augment and len(values.shape) == 3
            )
            task = _Task(self.module_, schedule, batches, self.seed, checkpoint)
            if not task.state["done"]:
                self._run(task, _Batches(*validation, schedule.batch_size) if validation else None)
        self.module_.load_state_dict(task.state["best"])
        self.module_.to(self.device_).eval()
        curves = ("train_loss", "validation_loss")
        self.history_ = {key: [round(x, 5) for x in task.state[key]] for key in curves}
        self.history_ |= {"best_epoch": task.state["best_epoch"], "device": self.device_.type}
        return self

    def _run(self, task: _Task, validation: _Batches | None) -> None:
        # A new trainer every time: one that has finished would leave the next fold untrained.
        trainer = lightning.Trainer(
            accelerator=self.device_.type,
            devices=[self.device_.index] if self.device_.index else 1,
            max_epochs=self.schedule.epochs,
            limit_val_batches=None if validation else 0,
            num_sanity_val_steps=0,
            plugins=[LightningEnvironment()],  # a SLURM job must not pass for distributed training
            barebones=True,
        )
        try:
            trainer.fit(task, task.batches, validation)
        except SystemExit:  # Lightning's answer to Ctrl-C and to SIGTERM
            raise KeyboardInterrupt from None

    def predict_proba(self, values: Any) -> np.ndarray:
        """Return the probabilities of no stress and of stress."""
        logits = []
        with self._quiet_threads(), torch.no_grad():
            for rows in np.array_split(np.arange(len(values)), math.ceil(len(values) / 64)):
                output = self.module_(as_tensor(values[rows]).to(self.device_))
                logits.append(stress_logit(output, len(rows)).cpu())
        stress = torch.sigmoid(torch.cat(logits).double()).numpy()
        return np.column_stack([1 - stress, stress])
