"""What a trained model tells its reader: above all, how far it can be trusted."""

from stressbench.common.wording import SIMULATED, interval, markdown_text
from stressbench.leaderboards import identity, published
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.suites import suite_file
from stressbench.trained.model import NO_DIAGNOSIS, ModelCard, Transfer

_UNMEASURED = (
    "It was trained on all of these people, so it has no test score of its own. Its method, with "
    "this data and these settings, has no published score in another laboratory either."
)
_ADVICE = (
    "The probability is not the chance that this person is stressed. Do not use it to decide "
    "anything about anyone. To measure it on labelled recordings of your own, use "
    "`stressbench evaluate`."
)


def published_transfer(card: ModelCard) -> Transfer | None:
    """Return the figures of a built-in model, unless its data, settings or windows are others."""
    suite = suite_file.find("transfer")
    board = suite.boards[0]
    if (card.task, card.window, card.step) != (board.task, board.window, board.step):
        return None
    people = {dataset.name: dataset.subjects for dataset in card.trained_on}
    if set(people) != set(suite.datasets):
        return None
    name = str(card.parameters.get("estimator"))
    known = identity.reserved(name)
    if not known or known.versions[-1] != identity.settings_digest(card.parameters):
        return None
    entries = [r for r in published.entries(suite.boards) if r.model in (name, "heart-rate")]
    ranking = Ranking.of(suite, entries)
    rows = {row["model"]: row for row in ranking.table.to_dict("records")}
    if not {name, "heart-rate"} <= rows.keys() or len(ranking.scores[0].people) != sum(
        people.values()
    ):
        return None
    own, floor = rows[name], rows["heart-rate"]
    return Transfer(
        people=len(ranking.scores[0].people),
        auroc=round(own["auroc"], 3),
        low=round(own["low"], 3),
        high=round(own["high"], 3),
        subject_auroc=round(own["subject_auroc"], 3),
        by_dataset={dataset: round(own[dataset], 3) for dataset in suite.datasets},
        heart_rate_auroc=round(floor["auroc"], 3),
        heart_rate_subject_auroc=round(floor["subject_auroc"], 3),
    )


def _is_heart_rate(card: ModelCard) -> bool:
    return card.parameters.get("estimator") == "heart-rate"


def in_brief(card: ModelCard) -> str:
    """Say in a line what to expect of a model."""
    found = card.transfer
    if found is None:
        return "How often this model is right is unknown: 'stressbench evaluate' measures it."
    floor = "" if _is_heart_rate(card) else f", and heart rate alone {found.heart_rate_auroc:.2f}"
    return (
        f"Trust it little: in laboratories that it had not seen, this method scored AUROC "
        f"{found.auroc:.2f}. Guessing scores 0.50{floor}."
    )


def in_full(card: ModelCard) -> list[str]:
    """Return the paragraphs, in Markdown, that a model's card has on trust."""
    found = card.transfer
    if found is None:
        return [_UNMEASURED, _ADVICE]
    worst, best = min(found.by_dataset.values()), max(found.by_dataset.values())
    facts = [
        f"Given one window of stress and one without, it gave the stress window the higher "
        f"probability {found.auroc:.0%} of the time. Guessing gets 50%. This is the AUROC: "
        f"{interval(found.auroc, found.low, found.high)}, with its 95% interval over people.",
        f"The AUROC depends on the laboratory. It ran from {worst:.3f} to {best:.3f}.",
        f"With both windows from one person, the AUROC was {found.subject_auroc:.3f}.",
    ]
    if not _is_heart_rate(card):
        facts.append(
            f"Heart rate alone scored {found.heart_rate_auroc:.3f}, and "
            f"{found.heart_rate_subject_auroc:.3f} within one person."
        )
    return [
        "Very little. It was trained on all of these people, so it has no test score of its own. "
        "These figures are its method's published ones on the suite `transfer`. There, each of "
        f"{len(found.by_dataset)} open datasets ({found.people} people in all) was scored after "
        "training on the others.",
        "\n".join(f"- {fact}" for fact in facts),
        _ADVICE,
    ]


def readme(card: ModelCard) -> str:
    """Return a saved model's ``README.md``."""
    lines = [f"# {markdown_text(card.name)}", "", NO_DIAGNOSIS, ""]
    if any(dataset.simulated for dataset in card.trained_on):
        lines += [f"**{SIMULATED}.**", ""]
    lines += [
        f"It gives the probability of stress for windows of {card.window:g} s, every "
        f"{card.step:g} s; above {card.threshold:.3g} it decides for stress. It was trained on "
        f"{card.windows:,} windows of the task '{markdown_text(card.task)}' from:",
        "",
    ]
    for data in card.trained_on:
        facts = [f"{data.name}: {data.subjects} people", data.device, data.citation, data.licence]
        lines.append(f"- {markdown_text('; '.join(filter(None, facts)))}")
    flag = " --allow-code" if card.needs_code else ""
    lines += [
        *(f"\n{markdown_text(note)}" for note in card.notes),
        "",
        "## How far it can be trusted",
        *(f"\n{paragraph}" for paragraph in in_full(card)),
        "",
        f"    stressbench predict THIS_FOLDER RECORDING{flag}",
        f"    stressbench evaluate THIS_FOLDER --dataset DATASET{flag}",
    ]
    return "\n".join(lines) + "\n"
