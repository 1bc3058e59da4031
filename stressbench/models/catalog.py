"""The built-in models. An entry's tuning budget says how many designs its board scored."""

from dataclasses import dataclass, field
from typing import Any

SCALED = ("impute", "zscore")


@dataclass(frozen=True)
class BuiltIn:
    """``path`` names the class as ``module:name``; ``space`` is the default for tuning.

    ``needs`` is a library that it imports, and the extra that has it.
    """

    about: str
    path: str
    params: dict[str, Any] = field(default_factory=dict)
    features: str | None = "hrv55"
    columns: tuple[str, ...] | None = None
    steps: tuple[str, ...] = SCALED
    space: dict[str, Any] = field(default_factory=dict)
    extraction: dict[str, Any] = field(default_factory=dict)
    pretrain: str | None = None
    needs: tuple[str, str] | None = None

    @property
    def is_network(self) -> bool:
        """Whether it needs torch."""
        return self.path.startswith("stressbench.models.deep.")


_NETWORKS = "stressbench.models.deep.networks"
_OBJECTIVES = "stressbench.models.deep.objectives"
_SELF_SUPERVISION = "stressbench.models.deep.self_supervision"
PRETRAINING = {"transformations": f"{_SELF_SUPERVISION}:recognise_transformations"}
_RESNET = {"epochs": 20, "patience": 8, "augment": True, "learning_rate": 0.002}
_LOGISTIC = "sklearn.linear_model:LogisticRegression"
_BALANCED = {"class_weight": "balanced"}
_POWERS = [0.001, 0.01, 0.1, 1.0, 10.0, 100.0]
_ADADELTA = {"optimizer": "adadelta", "learning_rate": 1.0}
_PRAJOD_ECG = {"rate": 256, "filter": "qrs"}
PAPER_RECIPE = {**_ADADELTA, "batch_size": 128, "epochs": 200, "patience": 0, "augment": False}

BUILT_IN = {
    "chance": BuiltIn(
        "floor: the same answer for every window",
        "sklearn.dummy:DummyClassifier",
        {"strategy": "uniform"},
        features=None,
        steps=(),
    ),
    "heart-rate": BuiltIn(
        "floor: logistic regression on mean heart rate", _LOGISTIC, _BALANCED, columns=("hr_mean",)
    ),
    "artefacts": BuiltIn(
        "floor on raw ECG: logistic regression on noise, wander and clipping",
        _LOGISTIC,
        _BALANCED,
        features="artefacts",
    ),
    "logistic": BuiltIn(
        "L2 logistic regression",
        _LOGISTIC,
        {**_BALANCED, "C": 0.1, "max_iter": 2000},
        space={"C": _POWERS},
    ),
    "random-forest": BuiltIn(
        "random forest",
        "sklearn.ensemble:RandomForestClassifier",
        {**_BALANCED, "n_estimators": 200, "min_samples_leaf": 5},
        steps=("impute",),
        space={"max_depth": [3, 6, None], "min_samples_leaf": [5, 20]},
    ),
    "xgboost": BuiltIn(
        "gradient-boosted trees",
        "xgboost:XGBClassifier",
        {
            **_BALANCED,
            "n_estimators": 150,
            "max_depth": 3,
            "learning_rate": 0.05,
            "subsample": 0.6,
            "colsample_bytree": 0.6,
            "n_jobs": 1,
        },
        steps=("impute",),
        space={"max_depth": [2, 3, 4], "learning_rate": [0.01, 0.05]},
    ),
    "svm": BuiltIn(
        "RBF support vector machine", "sklearn.svm:SVC", _BALANCED, space={"C": _POWERS}
    ),
    "decision-tree": BuiltIn(
        "one decision tree",
        "sklearn.tree:DecisionTreeClassifier",
        {**_BALANCED, "max_depth": 4, "min_samples_leaf": 0.02},
        steps=("impute",),
        space={"max_depth": [1, 2, 3, 4, 6]},
    ),
    "knn": BuiltIn(
        "k-nearest neighbours",
        "sklearn.neighbors:KNeighborsClassifier",
        {"n_neighbors": 15},
        space={"n_neighbors": [5, 15, 45]},
    ),
    "naive-bayes": BuiltIn(
        "Gaussian naive Bayes",
        "sklearn.naive_bayes:GaussianNB",
        {"priors": [0.5, 0.5]},
        space={"var_smoothing": [1e-9, 1e-3, 0.1, 1.0]},
    ),
    "bagged-trees": BuiltIn(
        "unpruned trees on bootstrap samples",
        "sklearn.ensemble:BaggingClassifier",
        {"n_estimators": 30},
        steps=("impute",),
        space={"max_samples": [0.25, 0.5, 1.0]},
    ),
    "hrv-robust": BuiltIn(
        "small models on beats alone, chosen by leaving out each training dataset",
        "stressbench.models.classical.robust:RobustClassifier",
        features="hrv-beats",
    ),
    "mlp": BuiltIn(
        "network on HRV features (Prajod and André 2022)",
        f"{_NETWORKS}:Mlp",
        {**_ADADELTA, "epochs": 60, "patience": 10},
        features="hrv22",
    ),
    "deep-ecgnet": BuiltIn(
        "CNN-LSTM on raw ECG (Prajod and André 2022)",
        f"{_NETWORKS}:DeepEcgNet",
        {**_ADADELTA, "epochs": 20},
        features="raw-ecg",
        steps=(),
        extraction=_PRAJOD_ECG,
    ),
    "ecg-emotion-cnn": BuiltIn(
        "CNN on raw ECG (Prajod and André 2022)",
        f"{_NETWORKS}:EcgEmotionCnn",
        {**_ADADELTA, "epochs": 10, "centred": True},
        features="raw-ecg",
        steps=(),
        extraction=_PRAJOD_ECG,
    ),
    "resnet1d": BuiltIn(
        "compact strided residual network on raw ECG",
        f"{_NETWORKS}:ResNet1d",
        _RESNET,
        features="raw-ecg",
        steps=(),
        extraction={"rate": 128},
    ),
    "ssl-resnet": BuiltIn(
        "resnet1d, pretrained in each fold to recognise transformations (Sarkar and Etemad 2020)",
        f"{_SELF_SUPERVISION}:with_head",
        _RESNET,
        features="raw-ecg",
        steps=(),
        extraction={"rate": 128},
        pretrain="transformations",
    ),
    "inception-time": BuiltIn(
        "one narrow InceptionTime network on raw ECG (Ismail Fawaz et al. 2020)",
        f"{_NETWORKS}:InceptionTime",
        _RESNET | {"epochs": 12, "patience": 5},
        features="raw-ecg",
        steps=(),
        extraction={"rate": 128},
    ),
    "minirocket": BuiltIn(
        "fixed convolutions of raw ECG under a logistic head (Dempster et al. 2021)",
        "stressbench.models.classical.minirocket:MiniRocketClassifier",
        features="raw-ecg",
        steps=(),
        space={"C": [0.0001, 0.001, 0.01]},
        extraction={"rate": 64, "crop": 30},
        needs=("aeon", "minirocket"),
    ),
    "chronos": BuiltIn(
        "a frozen forecaster of time series, on the intervals, under a logistic head "
        "(Ansari et al. 2024)",
        _LOGISTIC,
        {**_BALANCED, "C": 0.01, "max_iter": 2000},
        features="chronos",
        space={"C": _POWERS},
        needs=("chronos", "pretrained"),
    ),
    "ecg-fusion": BuiltIn(
        "small network on a whole window's ECG and interval series",
        f"{_NETWORKS}:EcgFusion",
        {"epochs": 10, "patience": 0, "augment": True, "anneal": True, "learning_rate": 0.005},
        features="ecg-and-rr",
        steps=(),
        extraction={"rate": 128},
    ),
    "rr-lstm": BuiltIn(
        "LSTM on the interval series",
        f"{_NETWORKS}:RrLstm",
        {"epochs": 20, "batch_size": 64, "learning_rate": 0.003},
        features="rr-series",
        steps=(),
    ),
    **{
        name: BuiltIn(
            f"small network on HRV: {about}", f"{_OBJECTIVES}:{kind}", features="hrv-beats"
        )
        for name, kind, about in (
            ("erm", "Erm", "plain training"),
            ("group-dro", "GroupDro", "favours the hardest dataset (Sagawa et al. 2020)"),
            ("dann", "Dann", "hides which dataset a window is from (Ganin et al. 2016)"),
            ("deep-coral", "DeepCoral", "aligns the datasets' covariances (Sun and Saenko 2016)"),
        )
    },
}
FLOORS = ("chance", "heart-rate", "artefacts")
CLASSICAL = tuple(name for name, model in BUILT_IN.items() if not (model.is_network or model.needs))
