"""What the project offers to programs: public names, parameters, flags, JSON keys and pages.

After a release, `python -m tests.surface > tests/released/COMMIT.json` records it, and `test_released.py` holds every
later version to it.
"""

import dataclasses
import importlib
import inspect
import json
import tempfile
from pathlib import Path

from click.testing import CliRunner

import data_prep
from mstp_app.cli import main
from mstp_app.ui.frame import PAGES

MODULES = ("mstp", "mstp.scenarios", "mstp.study", "data_prep", "data_prep.metrics", "mstp_app.analysis")
OWN = ("mstp", "data_prep", "mstp_app")


def is_own(value):
    return getattr(value, "__module__", "").split(".")[0] in OWN


def plain_default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if value is None or isinstance(value, str | int | float) else "optional"


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # An exception that keeps the built-in constructor.
        return []
    return [f"{p.name} {p.kind.name} {plain_default(p.default)}" for p in found]


def exported(module):
    if hasattr(module, "__all__"):
        return module.__all__
    return [
        name
        for name, value in vars(module).items()
        if name[0] != "_" and (name.isupper() or getattr(value, "__module__", "") == module.__name__)
    ]


def names():
    """The parameters of each public name, and of each public member of a class; None for what cannot be called."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in exported(module):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(value) if callable(value) else None
            if not inspect.isclass(value):
                continue
            if dataclasses.is_dataclass(value):
                found |= {f"{path}.{field.name}": None for field in dataclasses.fields(value)}
            for member in (m for base in value.__mro__ if is_own(base) for m in vars(base) if m[0] != "_"):
                attribute = getattr(value, member)
                if is_own(attribute) and inspect.isroutine(attribute):
                    found[f"{path}.{member}"] = parameters(attribute)
                elif not callable(attribute) or inspect.isclass(attribute):
                    found[f"{path}.{member}"] = None
    return found


def flags():
    return {
        f"{name} {flag}": {"default": plain_default(p.default), "choices": list(getattr(p.type, "choices", ()))}
        for name, command in {"mstp": main, **main.commands}.items()
        for p in command.params
        for flag in (*p.opts, *p.secondary_opts)
        if flag.startswith("-")
    }


def key_paths(value, path):
    if isinstance(value, dict):
        return {path}.union(*(key_paths(item, f"{path}.{key}") for key, item in value.items()))
    if isinstance(value, list):
        return {path}.union(*(key_paths(item, path) for item in value))
    return {path}


def outputs():
    """The JSON keys and CSV columns that the commands print for a small simulated cohort."""

    def run(*arguments):
        return CliRunner().invoke(main, arguments, catch_exceptions=False).stdout

    with tempfile.TemporaryDirectory() as logs:
        data_prep.write_ohio_xml(data_prep.simulate_cohort(2, 10), Path(logs))
        extras = ("--bootstrap", "0", "--placebo", "--placebo-runs", "1", "--paper-estimate", "--features", "glucose")
        keys = key_paths(json.loads(run("fit", logs, "--json", *extras)), "fit")
        keys |= key_paths(json.loads(run("metrics", logs, "--json")), "metrics")
        columns = run("prepare", logs).splitlines()[0]
    # A remedy's settings are named after whichever parameters it changes.
    return {"json": sorted(key for key in keys if ".remedies.settings." not in key), "prepare": columns}


if __name__ == "__main__":
    surface = {"names": names(), "flags": flags(), "pages": list(PAGES), **outputs()}
    print("{")
    for at, (section, content) in enumerate(surface.items()):
        text = json.dumps(content)
        if isinstance(content, dict):
            text = "{\n" + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in content.items()) + "\n}"
        print(f'"{section}": {text}{"," * (at < len(surface) - 1)}')
    print("}")
