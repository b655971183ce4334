"""The public names, arguments and flags as plain data. Run it to record those of a release."""

import inspect
import json

import typer

import bayes_oc as boc
from bayes_oc.cli import app


def _arguments(function):
    return [
        [x.name, x.kind.name, None if x.default is x.empty else repr(x.default)]
        for x in inspect.signature(function).parameters.values()
        if not x.name.startswith("_")
    ]


def _entries(name, thing):
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        return {name: _arguments(thing)}
    if not inspect.isclass(thing) or issubclass(thing, BaseException):
        return {name: []}
    found = {name: _arguments(thing)}
    for member in dir(thing):
        # A distribution's other members are PyMC's, and differ between its versions.
        inherited = name.startswith("distributions.") and member != "dist"
        if not member.startswith("_") and not inherited:
            found |= _entries(f"{name}.{member}", getattr(thing, member))
    return found


def interface():
    names = {name: getattr(boc, name) for name in boc.__all__}
    for module in ("datasets", "plots", "distributions"):
        names |= {f"{module}.{n}": getattr(names[module], n) for n in names[module].__all__}
    for name in ("anomaly", "period_mean", "trend", "annual_mean", "seasonal_mean"):
        names[f"series.{name}"] = getattr(boc.series, name)
    python = {k: v for name, thing in names.items() for k, v in _entries(name, thing).items()}
    commands = {
        name: [flag for parameter in command.params for flag in parameter.opts]
        for name, command in typer.main.get_command(app).commands.items()
    }
    return {"python": python, "commands": commands}


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(name)}: {json.dumps(x)}" for name, x in entries.items())
        + "\n}"
        for part, entries in interface().items()
    )
    print("{" + ",\n".join(parts) + "}")
