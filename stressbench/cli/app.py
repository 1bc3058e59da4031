"""The ``stressbench`` command, and how it reports errors."""

import atexit
import functools
import gc
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from stressbench import __version__
from stressbench.cli import boards, comparing, data, manifests, methods, running, submitting
from stressbench.cli.output import clean
from stressbench.common.arguments import with_flags
from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log

_TASKS: dict[str, tuple[Callable[..., None], ...]] = {
    "Get started": (running.demo, data.list_, data.download),
    "Look at data": (manifests.manifest, data.inspect, data.beats, data.features, data.export),
    "Score a model": (running.run, methods.windows, methods.score),
    "Understand results": (comparing.compare, running.study, running.explain, comparing.report),
    "Use a trained model": (methods.fit, methods.predict, methods.evaluate),
    "Share results": (submitting.submit, boards.verify, boards.leaderboard),
    "Tidy up": (running.cache,),
}


def _name(command: Callable[..., None]) -> str:
    return command.__name__.rstrip("_")


class _ByTask(TyperGroup):
    """Lists the commands under their tasks, each with the first line of its help."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for task, commands in _TASKS.items():
            rows = [(f"{_name(c):<11}", str(c.__doc__).splitlines()[0]) for c in commands]
            with formatter.section(task):
                formatter.write_dl(rows)


class _Command(TyperCommand):
    """Lists arguments without their Python types."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, kind in (("Arguments", "argument"), ("Options", "option")):
            given = [p for p in self.get_params(ctx) if p.param_type_name == kind]
            rows = [row for p in given if (row := p.get_help_record(ctx))]
            if kind == "argument":
                rows = [(name.partition(" <")[0], about) for name, about in rows]
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


app = typer.Typer(
    cls=_ByTask,
    help="A benchmark for detecting mental stress from ECG. Start with: stressbench demo",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class _Messages(logging.Handler):
    """Writes to whatever standard error is now, so that lines appear above a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}.get(record.levelno, "")
        print(prefix + clean(with_flags(record.getMessage())), file=sys.stderr)


def _reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a user's mistake, a full disk or Ctrl-C into one message and an exit code."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        handler, level = _Messages(), log.level
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        log.propagate = False
        try:
            command(**arguments)
            sys.stdout.flush()
        except BrokenPipeError:  # piped into head
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except KeyboardInterrupt:
            log.warning("Interrupted. Finished work is kept: run the same command to resume.")
            raise typer.Exit(130) from None
        except (StressbenchError, OSError, MemoryError) as error:
            if os.environ.get("STRESSBENCH_DEBUG"):
                raise
            log.error(
                "%s",
                "Out of memory. Use fewer --jobs." if isinstance(error, MemoryError) else error,
            )
            raise typer.Exit(1) from None
        finally:
            log.removeHandler(handler)
            log.setLevel(level)
            log.propagate = True

    return wrapper


for _commands in _TASKS.values():
    for _command in _commands:
        app.command(_name(_command), cls=_Command)(_reporting(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"stressbench {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Options before the command."""


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console cannot print every name
    # Importing the libraries makes a million objects and no garbage, so look for it less often.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # and do not look through them all again at the end
    app(prog_name="stressbench")
