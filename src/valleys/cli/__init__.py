"""The `valleys` command."""

import signal
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from valleys import __version__
from valleys.cli import fit, report, solve, study, suggest
from valleys.cli.streams import seal_stdout


def _hiding(*names: str) -> type[TyperCommand]:
    """Return a kind of command whose help leaves out the options that only its twin takes."""

    class Command(TyperCommand):
        def __init__(self, *arguments: Any, **named: Any) -> None:
            super().__init__(*arguments, **named)
            for option in self.params:
                if option.name in names:
                    vars(option)["hidden"] = True

    return Command


app = typer.Typer(
    help="Find the lowest point of a rugged function in a box, and its other valleys.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("minimize", help="Find the one best point of PROBLEM.", cls=_hiding("gap"))(solve.solve)
app.command(
    "optima",
    help="Find every valley of PROBLEM that is as deep as the best.",
    cls=_hiding("method", "noisy"),
)(solve.solve)
app.command("fit")(fit.fit)
app.command("suggest")(suggest.suggest)
app.command("report")(report.report)
app.add_typer(study.app, name="study")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"valleys {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _hang_up(*_: object) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the shell sends another, amid the clean-up
    raise KeyboardInterrupt


def main() -> None:
    """Run the command, with SIGTERM and a hang-up treated like Ctrl-C."""
    # A batch system's polite kill ends a run as Ctrl-C does: programs stop, the result is printed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, _hang_up)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="valleys")
    finally:
        seal_stdout()
