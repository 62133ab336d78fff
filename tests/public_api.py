"""Lists what a release promises. `python -m tests.public_api` prints it, to be recorded."""

import dataclasses
import inspect
import json

import typer.main

import pyflex
from pyflex.cli.app import app


def _parameters(function):
    return [
        f"{each.kind.name.lower()} {each.replace(annotation=each.empty)}"
        for each in inspect.signature(function).parameters.values()
    ]


def _of_class(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {field.name: [] for field in fields}
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        found[name] = _parameters(member) if inspect.isfunction(member) else []
    found |= {f"is a {base.__name__}": [] for base in kind.__mro__[1:]}
    if dataclasses.is_dataclass(kind) and kind.__name__ == "Study":
        del found["__init__"]  # only read_study makes one
    own = ("__init__", "__len__", "__iter__", "__getitem__")
    return {name: each for name, each in found.items() if name in own or name[0] != "_"}


def _of_command(command):
    found = {"arguments": []}
    for each in command.params:
        shape = "value" if each.required else f"value={each.default}"
        if each.param_type_name == "argument":
            found["arguments"].append(f"positional_only {shape}")
        else:
            found |= {flag: [f"keyword_only {shape}"] for flag in each.opts + each.secondary_opts}
    return found


def public_api():
    """Each name, attribute, command and flag, with its parameters."""
    found, commands = {}, typer.main.get_command(app)
    for name in pyflex.__all__:
        thing = getattr(pyflex, name)
        found[name] = _parameters(thing) if inspect.isfunction(thing) else []
        if inspect.isclass(thing):
            found |= {f"{name}.{member}": each for member, each in _of_class(thing).items()}
    for name, command in {"": commands, **commands.commands}.items():
        found |= {f"pyflex {name} {flag}": each for flag, each in _of_command(command).items()}
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in public_api().items())
    print("{\n" + ",\n".join(lines) + "\n}")
