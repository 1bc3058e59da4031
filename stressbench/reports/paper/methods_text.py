"""A methods section and its bibliography, written from the settings that results store."""

import html
import re
from collections.abc import Sequence

from stressbench.common import references
from stressbench.common.wording import SIMULATED, count, listed, percent
from stressbench.common.wording import markdown_text as _text
from stressbench.datasets import registry
from stressbench.featurizers.catalog import FEATURE_SETS
from stressbench.leaderboards import coverage
from stressbench.leaderboards.methods import MethodResults
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.result import Metadata, Result
from stressbench.models.catalog import BUILT_IN
from stressbench.protocols.splits import PROTOCOLS
from stressbench.protocols.tasks import NEGATIVE_STATES
from stressbench.reports.paper.bibtex import bibtex
from stressbench.reports.paper.search_text import search_details

_STEPS = {
    "impute": "median imputation",
    "knn-impute": "nearest-neighbour imputation",
    "zscore": "z-scoring",
    "zscore-counts": "z-scoring, with min-max scaling of counts",
    "subject-zscore": "z-scoring within each subject",
    "minmax": "min-max scaling",
    "robust": "scaling by median and interquartile range",
    "pca": "principal component analysis",
    "smote": "SMOTE oversampling",
    "iqr": "removal of outlying training rows by the interquartile range",
    "lof": "removal of outlying training rows by the local outlier factor",
}
_SIGNALS = {"raw-ecg": "the raw ECG", "rr-series": "the series of beat intervals"}


def _checks(method: MethodResults) -> list[str]:
    """Say what was checked of a user's method, and what was only stated."""
    checks, found = method.first.record.checks, []
    if checks is None:
        is_own = method.first.record.code_digest is not None
        return ["It was run before stressbench had controls for leaks"] if is_own else []
    if checks.controls == "run":
        swapped = "did not change" if checks.ignores_labels else "changed"
        repeated = "repeated" if checks.repeats else "did not repeat"
        found.append(
            f"As controls for leaks, one fold was trained twice more: its answers {swapped} with "
            f"the labels swapped, and {repeated} with the labels as they were"
        )
    if checks.passed_on:
        found.append(f"Its folds used {_text(listed(checks.passed_on))}, which one of them wrote")
    if not checks.repeatable:
        found.append("We state that it is not expected to repeat exactly")
    if checks.pretrained_on:
        found.append(
            f"We state that it was pretrained on {_text(listed(checks.pretrained_on))}; "
            "stressbench cannot check that"
        )
    elif checks.brought:
        found.append(
            f"It brought {_text(listed(checks.brought))}, whose training data was not stated and "
            "may include test subjects"
        )
    if method.flags:
        found.append(f"It was flagged {listed(method.flags)}, so its score may rest on a leak")
    return found


class MethodsText:
    """Collects paragraphs in Markdown, and the works that they cite as ``[@key]``."""

    def __init__(self) -> None:
        self.paragraphs: list[str] = []
        self.keys: dict[str, None] = {}

    def _cite(self, *names: object) -> str:
        keys = list(dict.fromkeys(key for name in names for key in references.cited_for(str(name))))
        self.keys |= dict.fromkeys(keys)
        return f" [{'; '.join(f'@{key}' for key in keys)}]" if keys else ""

    def _data(self, results: list[Result]) -> str:
        specs = {name: spec for result in results for name, spec in result.record.datasets.items()}
        named, signals = [], []
        for name in dict.fromkeys(name for result in results for name in result.board.datasets):
            ours = name in registry.BUILT_IN and (specs.get(name) or name).startswith(name)
            named.append(_text(name) + (self._cite(name) if ours else ""))
            if device := ours and registry.built_in(name)[1].device:
                signals.append(f"The signal in {_text(name)} was {_text(device)}")
        people = {person for result in results for person in result.jackknife_auroc.people}
        sentences = [f"We used {listed(named)}, and tested on {count(len(people), 'subject')}"]
        sentences += signals
        if any(result.record.simulated for result in results):
            sentences.append(SIMULATED)
        boards = [result.board for result in results]
        for options in dict.fromkeys(board.options for board in boards if board.options):
            sentences.append(
                f"The data was restricted or relabelled by the options {_text(options)}"
            )
        for task, window, step in dict.fromkeys((b.task, b.window, b.step) for b in boards):
            states = {
                s for r in results if r.board.task == task for s in r.predictions["state"].unique()
            }
            negatives = sorted(
                s.replace("_", " ") for s in states & NEGATIVE_STATES.get(task, states)
            )
            sentences.append(
                f"Windows of {window:g} s were cut every {step:g} s from the labelled spans, and "
                f"stress was set against {listed(negatives)}"
            )
        for result in {result.board.test: result for result in results}.values():
            lost = [1 - (share or 1) for share in coverage.on_grid([result]).values()]
            if any(lost):
                sentences.append(
                    f"In {_text(' + '.join(result.board.test))}, {percent(lost[0])} of stress "
                    f"windows and {percent(lost[1])} of the others were left out, because beats "
                    "covered less than half of them"
                )
        return ". ".join(sentences) + "."

    def _protocols(self, results: list[Result]) -> str:
        boards, sentences = [result.board for result in results], []
        for protocol in dict.fromkeys(board.protocol for board in boards):
            own = [board for board in boards if board.protocol == protocol]
            names = {name for board in own for name in board.datasets}
            in_turn = len(own) == len(names) and all({*b.datasets} == names for b in own)
            if protocol == "cross-dataset" and in_turn:
                sentences.append(PROTOCOLS["leave-one-dataset-out"].in_methods)
                continue
            where = "; ".join(dict.fromkeys(board.short_data for board in own))
            how = PROTOCOLS[protocol].in_methods if protocol in PROTOCOLS else _text(protocol)
            sentences.append(how if len(boards) == 1 else f"{how} (data: {_text(where)})")
        return ". ".join([*sentences, boards[0].tier.in_methods]) + "."

    def _input(self, record: Metadata) -> str:
        features = record.parameters.get("features")
        if record.input == "encoder":
            given = f", which took {_text(record.encoder_input)}" if record.encoder_input else ""
            return f"{count(len(record.columns), 'feature')} from a frozen encoder{given}"
        if record.input == "features":
            source = "from a featurizer of our own"
            if str(features) in FEATURE_SETS:
                source = f"of the set {_text(features)}{self._cite(features)}"
            if features == "hrv55" and set(FEATURE_SETS["hrv55"]) - set(record.columns) == {"twa"}:
                source += " (all but T-wave alternans, which needs the ECG)"
            return f"{count(len(record.columns), 'feature')} {source}"
        return "the ECG and its intervals" if features == "ecg-and-rr" else _SIGNALS[record.input]

    def _training(self, record: Metadata) -> list[str]:
        settings, found = record.parameters, []
        if steps := [str(step).partition(":") for step in settings.get("steps") or ()]:
            named = [_STEPS.get(n, _text(n)) + (f" ({_text(x)})" if x else "") for n, _, x in steps]
            found.append(
                f"Its input passed through {listed(named)}{self._cite(*(s[0] for s in steps))}"
            )
        for title, key in (("Its settings were", "params"), ("Extraction used", "extraction")):
            tuned = (settings.get("tune") or {}).get("space") or {}
            if given := {k: v for k, v in (settings.get(key) or {}).items() if k not in tuned}:
                values = _text(", ".join(f"{name} = {value}" for name, value in given.items()))
                found.append(f"{title} {values}{self._cite(given.get('detector'))}")
        if any(fold.get("pretrained") for fold in record.folds):
            then = "was then frozen" if settings.get("freeze") else "was then fine-tuned"
            found.append(
                "In each fold, its encoder was pretrained without labels on the signal of the "
                f"training subjects{' and of other data' * bool(settings.get('pretrain_data'))}, "
                f"and {then}"
            )
        if settings.get("select"):
            found.append(
                f"Forward selection on training subjects kept {settings['select']} features"
            )
        if tune := settings.get("tune"):
            method = tune.get("method")
            found.append(
                f"{_text(method).capitalize()} search{self._cite(method)} on training subjects "
                f"{_text(search_details(record))}"
            )
        if settings.get("calibrate"):
            found.append("Its probabilities were calibrated by isotonic regression")
        if (threshold := settings.get("threshold", 0.5)) != 0.5:
            how = "chosen on training subjects by " if isinstance(threshold, str) else ""
            found.append(f"Its threshold was {how}{_text(threshold)}")
        if record.files:
            found.append(f"It read {_text(listed(list(record.files)))}")
        return found

    def _method(self, method: MethodResults) -> str:
        record, name = method.first.record, f"**{_text(method.name)}**"
        if not record.enforced:
            return (
                f"{name} was trained outside stressbench, so its use of the data was not checked."
            )
        if record.input == "none":
            return f"{name} gave the same answer for every window."
        estimator = str(record.parameters.get("estimator"))
        what = "a model of our own"
        if estimator in BUILT_IN:
            about = re.sub(r"^floor[^:]*: | \([^()]*\d{4}\)", "", BUILT_IN[estimator].about)
            what = f"a built-in model ({about}){self._cite(estimator)}"
        sentences = [f"{name} was {what}, on {self._input(record)}", *self._training(record)]
        sentences += _checks(method)
        seeds = record.all_seeds
        if len(seeds) > 1:
            sentences.append(f"Its scores are means over the seeds {seeds[0]} to {seeds[-1]}")
        else:
            sentences.append(f"It was trained with seed {seeds[0]}")
        return ". ".join(sentences) + "."

    def _statistics(self, ranking: Ranking, tried: int) -> str:
        boards = ranking.suite.boards
        text = (
            "The score is the area under the ROC curve (AUROC) of a board's test windows together"
        )
        if any(board.by_group for board in boards):
            text += ", or its mean over the held-out groups"
        if len(boards) > 1:
            text += f", averaged over {len(boards)} boards"
        text += (
            ". A window that a model could not answer tied with every other. The 95% intervals "
            "come from a jackknife over subjects. A difference counted as shown where its paired "
            "interval excluded 0."
        )
        if ranking.reference is not None:
            name = _text(ranking.ranked[ranking.reference].name)
            text += f" Two comparisons were planned: with heart rate alone, and with {name}."
        if tried > 1:
            text += (
                f" Since {tried} methods were tried, gains were also tested with Holm's "
                f"correction{self._cite('holm')}."
            )
        if ranking.enough_datasets:
            tested = len(ranking.suite.datasets)
            text += f" Claims about a new laboratory rest on t intervals over {tested} datasets."
        return text

    def _software(self, methods: Sequence[MethodResults]) -> str:
        used: dict[str, dict[str, None]] = {}
        for record in (method.first.record for method in methods):
            settings = record.parameters
            built_in = BUILT_IN.get(str(settings.get("estimator")))
            names = {"stressbench", "numpy", "scipy", "scikit-learn"}
            if any("device" in fold for fold in record.folds):
                names.add("torch")
            if built_in and ("xgboost" in built_in.path or "robust" in built_in.path):
                names.add("xgboost")
            for name in (name for name in record.versions if name in names):
                used.setdefault(name, {})[record.versions[name]] = None
        named = [
            f"{n} {_text(' and '.join(versions))}{self._cite(f'library {n}')}"
            for n, versions in used.items()
        ]
        text = f"We used {listed(named)}." if named else ""
        if any(len(versions) > 1 for versions in used.values()):
            text += " Where there are several versions, the methods were run under different ones."
        return text

    def describe(self, ranking: Ranking, shown: Sequence[int], tried: int) -> list[str]:
        """Add, and return, the paragraphs on one ranking and the methods that are ``shown``.

        ``tried`` is how many of them are the author's own.
        """
        methods = [ranking.ranked[index] for index in shown]
        results = [methods[0].results[board] for board in ranking.suite.boards]
        found = [f"{self._data(results)} {self._protocols(results)}", *map(self._method, methods)]
        if others := [m for m in ranking.ranked if m not in methods]:
            named = [
                _text(m.label) + self._cite(m.first.record.parameters.get("estimator"))
                for m in others
            ]
            found.append(f"The ranking also holds {listed(named)}.")
        found.append(f"{self._statistics(ranking, tried)} {self._software(methods)}".strip())
        self.paragraphs += [f"## {_text(ranking.suite.name)}", *found]
        return found

    def markdown(self) -> str:
        """Return the content of ``methods.md``."""
        return "\n\n".join(["# Methods", *self.paragraphs]) + "\n"

    def bibtex(self) -> str:
        """Return the content of ``references.bib``."""
        return bibtex(self.keys)

    def reference_list(self) -> list[str]:
        """Return the works that were cited, in the order of their numbers."""
        return [references.citation(key) for key in self.keys]

    def as_plain_text(self, paragraph: str) -> str:
        """Undo the Markdown of a paragraph, and cite by number, for a page with that list."""

        def numbered(cited: re.Match[str]) -> str:
            numbers = sorted(list(self.keys).index(key) + 1 for key in cited[1].split("; @"))
            return f"[{', '.join(map(str, numbers))}]"

        text = re.sub(r"\[@([^\]]+)\]", numbered, paragraph)  # a user's own @ is escaped
        text = re.sub(r"(?<!\\)\*\*", "", text)
        return html.unescape(re.sub(r"\\(.)", r"\1", text))
