import io
import sys

import click
import pytest

from mstp_app.cli import main


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "−1 → 2 ≥ 3 × é 李"),
        ("cp1252", r"-1 -> 2 >= 3 × é \u674e"),
        ("cp437", r"-1 -> 2 ≥ 3 x é \u674e"),
        ("shift_jis", r"−1 → 2 >= 3 × \xe9 李"),
    ],
)
def test_every_command_prints_in_any_encoding(encoding, expected, monkeypatch):
    streams = {name: io.TextIOWrapper(io.BytesIO(), encoding) for name in ("stdout", "stderr")}
    for name, stream in streams.items():
        monkeypatch.setattr(sys, name, stream)
    say = click.Command("say", callback=lambda: [click.echo("−1 → 2 ≥ 3 × é 李", err=err) for err in (False, True)])
    monkeypatch.setitem(main.commands, "say", say)
    main(["say"], standalone_mode=False)
    assert [stream.buffer.getvalue().decode(encoding).strip() for stream in streams.values()] == [expected] * 2
