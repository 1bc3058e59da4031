"""The logic for GPUs and macOS, against stand-ins. No real GPU is used."""

import os
from contextlib import nullcontext
from functools import partial

import pytest
from builders import cohort

torch = pytest.importorskip("torch")

from stressbench import StressbenchError, run  # noqa: E402
from stressbench.execution import workers  # noqa: E402
from stressbench.models.deep import devices  # noqa: E402


@pytest.fixture
def two_gpus(monkeypatch, empty_cache):
    monkeypatch.delenv("STRESSBENCH_DEVICE")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "device", lambda device: nullcontext())


def test_each_worker_claims_a_gpu_of_its_own(two_gpus):
    claims = [devices._claim_gpu.__wrapped__(pid) for pid in (10, 12, 15)]
    assert [index for index, _ in claims] == [0, 1, 1]
    claims[0][1].release()
    assert devices._claim_gpu.__wrapped__(17)[0] == 0
    assert [devices.most_workers(name) for name in ("auto", "cuda:1", "cpu")] == [2, None, None]


def test_only_networks_are_held_to_the_number_of_gpus(monkeypatch, empty_cache):
    seen, plain = {}, workers.Workers.map

    def noting(self, tasks, description, *more):
        seen[description] = self.jobs
        with self.at_most(1):
            yield from plain(self, tasks, description, *more)

    monkeypatch.setattr(devices, "most_workers", lambda name: 2)
    monkeypatch.setattr(workers.Workers, "map", noting)
    run(cohort(subjects=3), "holdout", ["chance", "heart-rate", "mlp,epochs=1,name=net"], jobs=8)
    assert (seen["Training chance, heart-rate"], seen["Training net"]) == (8, 2)


def test_training_on_cuda_is_deterministic(two_gpus, monkeypatch):
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", "")
    monkeypatch.delenv("CUBLAS_WORKSPACE_CONFIG")
    monkeypatch.setattr(torch.backends.cudnn, "benchmark", True)
    with devices.repeatable(torch.device("cuda", 1)):
        assert torch.are_deterministic_algorithms_enabled() and not torch.backends.cudnn.benchmark
        assert os.environ["CUBLAS_WORKSPACE_CONFIG"] == ":4096:8"
    assert not torch.are_deterministic_algorithms_enabled() and torch.backends.cudnn.benchmark


def test_the_environment_chooses_the_default_device(two_gpus, monkeypatch):
    monkeypatch.setenv("STRESSBENCH_DEVICE", "cpu")
    assert devices.pick_device("auto").type == "cpu"
    with pytest.raises(StressbenchError, match="not available"):
        devices.pick_device("cuda:2")


def test_a_rerun_takes_a_device(cli, tmp_path):
    from writers import write_rr_cohort

    run(write_rr_cohort(tmp_path / "lab"), "holdout", "mlp,epochs=1", out="results")
    cli("verify results --rerun --device cuda", fails="'cuda' is not available")
    assert "rerun " in cli("verify results --rerun --device cpu").stdout


def test_on_macos_one_job_is_one_worker(monkeypatch):
    monkeypatch.setattr(workers, "_FAMILIES_APART", True)
    found = workers.Workers(1).map([partial(os.getpid)] * 6, "Asking", "classical")
    pids = {pid for _, pid in found}
    assert len(pids) == 1 and os.getpid() not in pids
