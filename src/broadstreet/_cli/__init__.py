"""The `broadstreet` command. Nothing here loads numba or pandas until a command runs."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from broadstreet._cli import check, demo, evaluate, fit, infer, simulate
from broadstreet._cli.options import with_groups
from broadstreet._version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _command in (
    demo.demo,
    infer.infer,
    check.check,
    fit.fit,
    simulate.simulate,
    evaluate.evaluate,
):
    app.command(no_args_is_help=_command is not demo.demo)(with_groups(_command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"broadstreet {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Reconstruct an outbreak from who met whom and a few observations."""


def main() -> None:
    # Importing numba and pandas makes a million objects and no garbage. Searching them again and
    # again, and once more on the way out, is a fifth of a short run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # An id may not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="broadstreet")
