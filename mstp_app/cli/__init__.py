"""The `mstp` command. Heavy packages are imported inside each command, so that `--help` answers at once."""

from __future__ import annotations

import atexit
import codecs
import gc
import io
import runpy
import sys
import unicodedata
from pathlib import Path
from typing import Any

import click

from mstp_app.cli.fit import fit
from mstp_app.cli.logs import prepare
from mstp_app.cli.review import metrics, summary
from mstp_app.cli.study import study

_IN_ASCII = {
    **dict.fromkeys("−–—‑·•", "-"),
    **{"→": "->", "←": "<-", "≥": ">=", "≤": "<=", "≈": "~", "±": "+/-", "×": "x", "µ": "u"},
    **{"‘": "'", "’": "'", "“": '"', "”": '"'},
}


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    """Stands in for a character that the output's encoding lacks. A name's letters are escaped, so none is lost."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    spelled = _IN_ASCII.get(character) or unicodedata.normalize("NFKC", character)
    return spelled.encode("ascii", "backslashreplace").decode(), error.start + 1


class _Commands(click.Group):
    """Prints in any encoding, and turns bad input into one message and a non-zero exit."""

    def main(self, *arguments: Any, **named: Any) -> Any:
        codecs.register_error("mstp", _in_ascii)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="mstp")
        return super().main(*arguments, **named)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise click.ClickException(f"{error.filename or 'Input or output'}: {error.strerror or error}.") from error
        except MemoryError as error:
            raise click.ClickException(
                "There is not enough memory. Use fewer people, features or bootstrap draws."
            ) from error
        except ValueError as error:
            from mstp_app.errors import USER_ERRORS

            if not isinstance(error, USER_ERRORS):
                raise
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands, invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--port", type=click.IntRange(1, 65535), help="The dashboard's port.  [default: 8501, or the next free]")
@click.option("--no-browser", is_flag=True, help="Do not open a browser window.")
@click.version_option(package_name="mstp-dashboard")
@click.pass_context
def main(ctx: click.Context, port: int | None, no_browser: bool) -> None:
    """Learn a multi-stage stationary treatment policy (MSTP) from logged data, and test its benefit.

    With no command, start the dashboard, which only this computer can reach.
    """
    if ctx.invoked_subcommand is None:
        package = Path(__file__).resolve().parents[1]
        # A wheel carries the pages inside the package; in a checkout they lie beside it.
        site = package / "site" if (package / "site").is_dir() else package.parent
        flags = [f"--server.port={port}"] * (port is not None) + ["--server.headless=true"] * no_browser
        sys.argv = ["streamlit", "run", str(site / "app.py"), *flags]
        runpy.run_module("streamlit", run_name="__main__")
    else:
        # Importing the numerical libraries makes many objects and no garbage. Searching them as they load, and again
        # at exit, would take a tenth of a short command's time.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)


for command in (prepare, fit, metrics, summary, study):
    main.add_command(command)
