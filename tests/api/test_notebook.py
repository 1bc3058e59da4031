"""In a real Jupyter kernel, with a model that is defined in a cell."""

from pathlib import Path

import pytest
from builders import cohort

from stressbench import Model, run

CELLS = [
    f"""import sys; sys.path.insert(0, {str(Path(__file__).parents[1])!r})
import stressbench
from builders import cohort
from sklearn.naive_bayes import GaussianNB
class Mine:
    def fit(self, X, y):
        self.model = GaussianNB().fit(X, y)
    def predict_proba(self, X):
        return self.model.predict_proba(X)
people = cohort(subjects=4)
people""",
    "results = stressbench.run(people, 'loso', Mine); results",
    "results.plot()",
    "results[0]",
    "results[0].plot()",
    "stressbench.report(results)",
]


def test_things_show_themselves_and_work_shows_progress(tmp_path):
    manager = pytest.importorskip("jupyter_client.manager", reason="needs ipykernel")
    kernel, client = manager.start_new_kernel(cwd=tmp_path)
    shown = []
    try:
        for cell in CELLS:
            messages = []
            reply = client.execute_interactive(cell, output_hook=messages.append, timeout=120)
            assert reply["content"]["status"] == "ok", reply["content"]
            shown.append([m["content"]["data"] for m in messages if "data" in m["content"]])
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    dataset, ranking, forest, result, curve, report = (outputs[-1] for outputs in shown)
    assert "maths" in dataset["text/html"] and len(dataset["text/plain"]) < 100
    assert any("<progress" in output.get("text/html", "") for output in shown[1])
    assert "<td>Mine</td>" in ranking["text/html"] and "SIMULATED" in ranking["text/html"]
    assert "image/png" in forest and "image/png" in curve
    assert "Macro F1" in result["text/html"] and "heart rate" in report["text/html"]


def test_a_name_stays_text():
    results = run(cohort("<i>d", 3), "loso", Model("knn", name="<script>x"))
    for shown in (results, results[0], cohort("<i>d", 3)):
        assert "<script>" not in shown._repr_html_() and "<i>" not in shown._repr_html_()
