"""Training one fold in the caller's own process, where a debugger works."""

from stressbench.bench import controls
from stressbench.bench.jobs import Job
from stressbench.bench.plan import Plan
from stressbench.bench.runner import Runner
from stressbench.common import cache
from stressbench.common.progress import log
from stressbench.common.wording import interval
from stressbench.execution.plugins import importing_beside
from stressbench.leaderboards.stats import metrics


def train_one_fold(plan: Plan, runner: Runner) -> None:
    """Train each method on the first board's cheapest fold. Errors keep their traceback."""
    data = plan.boards[0]
    for method in plan.methods:
        with importing_beside(method.pipeline.file):
            tasks = runner.tasks(data, method)
            task = controls.choose({Job(data, method): tasks}).task
            with cache.temporary():
                answers = task.predict()[0]
        table = data.windows.iloc[task.fold.test]
        log.info(
            "%s trained one fold of %s, with AUROC %s on its %d test windows. Nothing is stored.",
            method.name,
            data.board.short_data,
            interval(metrics.auroc_of_answers(table, answers).value),
            len(table),
        )
