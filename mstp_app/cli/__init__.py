"""The `mstp` command. Heavy packages are imported inside each command, so that `--help` answers at once."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from mstp_app.cli.fit import fit
from mstp_app.cli.logs import prepare
from mstp_app.cli.review import metrics, summary
from mstp_app.cli.study import study


class _Commands(click.Group):
    """Turns bad input into one message and a non-zero exit."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise click.ClickException(f"{error.filename or 'Input or output'}: {error.strerror or error}.") from error
        except MemoryError as error:
            raise click.ClickException("There is not enough memory. Use fewer people, features or draws.") from error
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
    """Learn a sparse treatment rule from logged data. With no command, start the dashboard on 127.0.0.1."""
    if ctx.invoked_subcommand is None:
        from streamlit.web import cli

        package = Path(__file__).resolve().parents[1]
        # A wheel carries the pages inside the package; in a checkout they lie beside it.
        site = package / "site" if (package / "site").is_dir() else package.parent
        flags = [f"--server.port={port}"] * (port is not None) + ["--server.headless=true"] * no_browser
        cli.main(["run", str(site / "app.py"), *flags], prog_name="streamlit")


for command in (prepare, fit, metrics, summary, study):
    main.add_command(command)
