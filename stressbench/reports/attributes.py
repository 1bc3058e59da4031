"""Finding what describes the people of some results. No result holds that, so the data must."""

from collections.abc import Sequence

from stressbench.common.errors import StressbenchError
from stressbench.common.progress import quiet
from stressbench.common.wording import listed
from stressbench.datasets import registry
from stressbench.datasets.schema import Attributes, Dataset
from stressbench.leaderboards.results.result import Result

# The built-in datasets whose adapters read attributes. The others are not opened to find none.
DESCRIBED = ("eegmat",)


def _stored_attributes(name: str, result: Result) -> Attributes:
    """Open a dataset as a result names it, unless that would run someone's code."""
    typed = result.record.datasets.get(name)
    if not typed:
        raise StressbenchError(
            f"'{name}' was put together in Python, so it cannot be opened again. Ask the run "
            "itself for the analysis 'subgroups'."
        )
    spec = registry.DatasetSpec.parse(typed)
    if registry.is_plugin(spec.name):
        raise StressbenchError(
            f"Opening '{name}' would run its adapter's code. Ask the run itself for the analysis "
            "'subgroups'."
        )
    if spec.name in registry.BUILT_IN and spec.name not in DESCRIBED:
        return {}
    try:
        with quiet():  # the run has said what there is to say of its files
            dataset = registry.load_dataset(typed)
    except StressbenchError as error:
        raise StressbenchError(
            f"Results hold nothing about people, and '{name}' cannot be opened here to look "
            "them up."
        ) from error
    tested = result.predictions[result.predictions["dataset"] == name]
    present = {(recording.subject, recording.id) for recording in dataset}
    if not set(zip(tested["subject"], tested["recording"], strict=True)) <= present:
        raise StressbenchError(f"'{name}' no longer has all the recordings that were tested.")
    return dataset.attributes


def look_up(
    results: Sequence[Result], opened: Sequence[Dataset] = ()
) -> tuple[dict[str, Attributes], list[str]]:
    """Return the attributes of each tested dataset that has any, and why the others have none."""
    known: dict[str, Attributes] = {}
    reasons, bare = [], []
    for name in dict.fromkeys(name for result in results for name in result.board.test):
        found = [dataset.attributes for dataset in opened if dataset.name == name]
        first = {r.record.datasets.get(name): r for r in results[::-1] if name in r.board.test}
        faults = []
        for result in () if found else first.values():
            try:
                found.append(_stored_attributes(name, result))
            except StressbenchError as error:
                faults.append(str(error))
        if people := {who: values for part in found for who, values in part.items() if values}:
            known[name] = people
        elif found:
            bare.append(name)
        else:
            reasons.append(faults[-1])
    if bare:
        reasons.append(f"Nothing such as sex or age is known of the people in {listed(bare)}.")
    if "eegmat" in bare:
        reasons.append("For eegmat, put its subject-info.csv beside the recordings.")
    return known, reasons
