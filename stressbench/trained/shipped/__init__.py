"""The models that ship trained, and telling their names from folders."""

from pathlib import Path

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log
from stressbench.trained import saved_model
from stressbench.trained.model import TrainedModel

NAMES = ("heart-rate", "logistic", "hrv-robust")
FOLDER = Path(__file__).parent


def load(name: str) -> TrainedModel:
    """Open a model that ships trained."""
    return saved_model.load(FOLDER / name)


def open_model(model: TrainedModel | str | Path, allow_code: bool) -> TrainedModel:
    """Open a folder, or a shipped model by name. A ``Path``, or ``./name``, is always a folder.

    Where a name could mean either, the user's own saved model wins, with a warning.
    """
    if isinstance(model, TrainedModel):
        return model
    folder = Path(model).expanduser()
    if isinstance(model, str) and model.lower() in NAMES:
        if not (folder / saved_model.MODEL_FILE).is_file():
            if folder.is_dir():
                log.warning(
                    "Using the '%s' that ships with stressbench: the folder of that name here "
                    "holds no saved model.",
                    model,
                )
            return load(model.lower())
        log.warning(
            "Using your folder ./%s, and not the model of that name that ships with stressbench. "
            "Write ./%s to say so, or rename the folder to get the shipped model.",
            model,
            model,
        )
    if not folder.exists():
        raise StressbenchError(
            f"{model}: not a saved model: there is no such folder. Give a folder from fit, or the "
            f"name of a model that ships trained: {', '.join(NAMES)}."
        )
    return saved_model.load(folder, allow_code)
