"""One estimator around any ``torch.nn.Module``, trained its own way if it has one."""

import copy
import inspect
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch

from stressbench.common.errors import StressbenchError, require, validating
from stressbench.common.seeding import seed_everything
from stressbench.models import calling
from stressbench.models.deep import hooks, loop
from stressbench.models.deep.batches import Batches, as_tensor, stress_logit
from stressbench.models.deep.devices import pick_device, processor, repeatable
from stressbench.models.deep.schedule import Schedule
from stressbench.models.deep.shapes import shape_arguments
from stressbench.models.rows import Rows, Unlabelled

_LEAST_GAIN = 0.01  # of a constant's loss, below which a network has learnt nothing
_CHECKED_ROWS = 256


class NetworkClassifier:
    """Trains a fresh copy of a module, or of what a class or function makes, on every ``fit``.

    Each of ``params`` goes to the schedule if it is one of its own, and to the constructor if
    that names it or the schedule does not.
    """

    reads_lazily = True

    def __init__(self, source: Any, params: dict[str, Any], seed: int) -> None:
        with validating():
            self.schedule = Schedule(**params)
        named = () if isinstance(source, torch.nn.Module) else inspect.signature(source).parameters
        self.arguments = {
            k: v for k, v in params.items() if k in named or k not in Schedule.model_fields
        }
        self.source, self.seed = source, seed

    def make(self, shape: tuple[int, ...], groups: int = 2, domains: int = 2) -> torch.nn.Module:
        """Return an untrained module for rows of a shape."""
        seed_everything(self.seed)
        if not isinstance(self.source, torch.nn.Module):
            return self.source(
                **shape_arguments(self.source, shape, groups, domains) | self.arguments
            )
        if self.arguments:
            raise StressbenchError(f"Unknown training settings: {', '.join(self.arguments)}.")
        return copy.deepcopy(self.source)

    def _set_apart(self, train: Rows) -> tuple[Rows, Rows | None]:
        """Draw validation subjects from the training subjects, leaving both classes to train on."""
        names = np.unique(train.subjects)
        count = max(1, round(self.schedule.validation_share * len(names)))
        chosen = np.random.RandomState(self.seed).permutation(names)[:count]
        apart = np.isin(train.subjects, chosen)
        if len(np.unique(train.labels[~apart])) < 2:
            return train, None
        self.validation_subjects_ = np.sort(chosen)
        return train.take(np.flatnonzero(~apart)), train.take(np.flatnonzero(apart))

    def fit(
        self,
        train: Rows,
        validation: Rows | None = None,
        test: Unlabelled | None = None,
        device: str = "auto",
        checkpoint: Path | None = None,
    ) -> "NetworkClassifier":
        """Train by the module's own ``fit``, else by its own steps, else in our way."""
        self.device_, self.shape_ = pick_device(device), tuple(train.values.shape[1:])
        self.validation_subjects_ = train.subjects[:0]
        with repeatable(self.device_, self.schedule.threads):
            self.counts_ = [len(np.unique(codes)) for codes in (train.subjects, train.domains)]
            self.module_ = self.make(self.shape_, *self.counts_)
            hooks.warn_of_unused(self.module_)
            if hooks.defines(self.module_, "fit"):
                self._warn_of_settings(set(Schedule.model_fields) - {"threads"}, "fit")
                calling.fit(self.module_, train, test)
                history: dict[str, Any] = {}
                self.device_ = next(self.module_.parameters(), torch.empty(0)).device
            else:
                history = self._train(train, validation, test, checkpoint)
        self.module_.to(self.device_).eval()
        self.history_ = {
            key: np.round(value, 5).tolist() if key.endswith("loss") else value
            for key, value in history.items()
        }
        self.history_ |= {"device": self.device_.type, "learnt": self._learnt(train, test)}
        self.history_["processor"] = processor(self.device_)
        return self

    def _train(
        self, train: Rows, validation: Rows | None, test: Unlabelled | None, checkpoint: Path | None
    ) -> dict[str, Any]:
        module, schedule = self.module_, self.schedule
        with torch.no_grad():  # gives lazy layers their shapes, and shows a wrong output early
            output = module.cpu().eval()(as_tensor(train.values[np.arange(2)]))
        stress_logit(output, 2)
        module.train()
        own = hooks.wants_lightning(module)
        own_stopping = own and hooks.has_callback(module, "EarlyStopping")
        if not (hooks.validates(module) or (schedule.patience and not own_stopping)):
            validation = None
        elif validation is None:
            train, validation = self._set_apart(train)
        augmented = 0
        if schedule.augment and len(self.shape_) == 2:
            augmented = getattr(module, "ecg_channels", self.shape_[0])
        how: dict[str, Any] = {}
        if own:  # labels of the type that the usual loss for this output takes
            how["label_type"] = torch.int64 if output.shape == (2, 2) else torch.float32
            how |= {"extras": getattr(module, "batch_extras", ()), "test": test}
        batches = Batches(train, schedule.batch_size, augmented, **how)
        held = Batches(validation, schedule.batch_size, **how) if validation else None
        if not own:
            return loop.train(module, batches, held, schedule, self.seed, self.device_, checkpoint)
        require("lightning", "deep", "A module's own training_step")
        from stressbench.models.deep import own_steps

        if own_stopping:
            self._warn_of_settings({"patience", "min_epochs"}, "EarlyStopping")
        if hooks.defines(module, "configure_optimizers"):
            self._warn_of_settings({"optimizer", "learning_rate", "anneal"}, "configure_optimizers")
        return own_steps.train(module, batches, held, schedule, self.seed, self.device_)

    def _warn_of_settings(self, names: set[str], cause: str) -> None:
        if unused := sorted((self.schedule.model_fields_set & names) - set(self.arguments)):
            message = f"{', '.join(unused)} had no effect, since the module has its own {cause}."
            warnings.warn(message, stacklevel=1)

    def _learnt(self, train: Rows, test: Unlabelled | None) -> bool:
        """Tell whether it beats the best constant on its own training rows, weighted or not."""
        order = np.random.RandomState(0).permutation(len(train.labels))
        rows = [order[train.labels[order] == label][: _CHECKED_ROWS // 2] for label in (0, 1)]
        drawn = train.take(np.concatenate(rows))
        asked = Unlabelled(drawn.values, None if test is None else drawn.subjects)
        stress = np.clip(calling.probability(self, asked), 1e-9, 1 - 1e-9)
        losses = [
            -np.log(1 - stress[drawn.labels == 0]).mean(),
            -np.log(stress[drawn.labels == 1]).mean(),
        ]
        for share in (0.5, train.labels.mean()):
            weights = np.array([1 - share, share])
            if weights @ losses < (1 - _LEAST_GAIN) * -(weights @ np.log(weights)):
                return True
        return False

    def predict_proba(self, values: Any, groups: np.ndarray | None = None) -> np.ndarray:
        """Return the probabilities of no stress and of stress."""
        with repeatable(self.device_, self.schedule.threads):
            if hooks.defines(self.module_, "predict_proba"):
                stress = calling.raw_answers(self.module_, Unlabelled(values, groups))
            else:
                stress = torch.sigmoid(self._logits(values).double()).numpy()
        return np.column_stack([1 - stress, stress])

    @torch.no_grad()
    def _logits(self, values: Any) -> torch.Tensor:
        logits = []
        for rows in np.array_split(np.arange(len(values)), math.ceil(len(values) / 64)):
            output = self.module_(as_tensor(values[rows]).to(self.device_))
            logits.append(stress_logit(output, len(rows)).cpu())
        return torch.cat(logits)
