"""Programs keep working: whatever a release offered is still there, and is called in the same way."""

import json
from pathlib import Path

import pytest

from mstp_app.ui.frame import PAGES
from tests import surface

ROOT = Path(__file__).resolve().parents[1]
RELEASES = sorted((ROOT / "tests" / "released").glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def still_callable(old, new):
    """Positional parameters keep their places, each keeps its default, and no added one is required."""
    if old is None:
        return True
    old, new = ([tuple(parameter.split(" ", 2)) for parameter in side or ()] for side in (old, new))
    now = {name: (kind, default) for name, kind, default in new}
    places = [[name for name, kind, _ in side if kind.startswith("POSITIONAL")] for side in (old, new)]
    added = [now[name] for name in now.keys() - {name for name, _, _ in old}]
    return (
        places[1][: len(places[0])] == places[0]
        and all(name in now and default in ("required", now[name][1]) for name, _, default in old)
        and all(default != "required" or kind.startswith("VAR") for kind, default in added)
    )


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        (["a POSITIONAL_OR_KEYWORD required", "b POSITIONAL_OR_KEYWORD 1", "c KEYWORD_ONLY None"], True),
        (["a POSITIONAL_OR_KEYWORD required", "c POSITIONAL_OR_KEYWORD None", "b POSITIONAL_OR_KEYWORD 1"], False),
        (["a POSITIONAL_OR_KEYWORD required", "b POSITIONAL_OR_KEYWORD 2"], False),
        (["a POSITIONAL_OR_KEYWORD required", "b KEYWORD_ONLY 1"], False),
        (["a POSITIONAL_OR_KEYWORD required", "b POSITIONAL_OR_KEYWORD 1", "c KEYWORD_ONLY required"], False),
    ],
)
def test_the_guard_tells_a_break_from_an_addition(new, allowed):
    assert still_callable(["a POSITIONAL_OR_KEYWORD required", "b POSITIONAL_OR_KEYWORD 1"], new) == allowed


def test_public_names_keep_their_parameters(released):
    now = surface.names()
    assert [
        name for name, old in released["names"].items() if name not in now or not still_callable(old, now[name])
    ] == []


def test_flags_keep_their_defaults_and_choices(released):
    now = surface.flags()
    assert [flag for flag in released["flags"] if flag not in now] == []
    for flag, old in released["flags"].items():
        assert set(old["choices"]) <= set(now[flag]["choices"]), flag
        assert old["default"] in ("optional", "None", now[flag]["default"]), flag


def test_commands_print_the_same_keys_and_columns(released):
    now = surface.outputs()
    assert set(released["json"]) - set(now["json"]) == set()
    assert f"{now['prepare']},".startswith(f"{released['prepare']},")


def test_pages_keep_their_addresses(released):
    assert [page for page in released["pages"] if page not in PAGES or not (ROOT / f"pages/{page}.py").is_file()] == []
