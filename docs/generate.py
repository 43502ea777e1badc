"""Writes the reference of commands, settings and functions from the code. `make reference` runs it."""

import inspect
import re
import typing
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import burnsev
from burnsev import plugins
from burnsev.cli import app
from burnsev.exports import severuspt
from burnsev.exports.handover import fire_map
from burnsev.methods.registry import METHODS
from burnsev.monthly.burned_area.settings import BurnedAreaSettings
from burnsev.monthly.mosev.method import MosevSettings
from burnsev.portal.settings import PortalSettings
from burnsev.service.config import ServiceConfig
from burnsev.validation.time_lag.drift import TimeLagSettings

FOLDER = Path(__file__).parent / "reference"
_GENERATED = "<!-- `make reference` writes this page from the code. -->"
_OTHERS: dict[str, tuple[type[BaseModel], str]] = {
    "mosev": (MosevSettings, ""),
    "burned-area": (BurnedAreaSettings, ""),
    "Exports of one fire": (fire_map.Settings, ""),
    "The export severuspt": (severuspt.Settings, ""),
    "The portal": (PortalSettings, "Each can also be a variable, such as `BURNSEV_PORTAL_PUBLIC_URL`."),
    "The service": (ServiceConfig, "These are the keys of its config. A dot stands for a level of nesting."),
}


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (headings, ["---"] * len(headings), *rows)
    return "\n".join(f"| {' | '.join(cell.replace('|', ' or ') for cell in line)} |" for line in lines)


def _command(name: str, command: Any) -> Iterator[str]:
    if hasattr(command, "commands"):
        for own, each in command.commands.items():
            yield from _command(f"{name} {own}", each)
        return
    purpose, _, examples = command.help.partition("\n\nFor example:\n")
    yield from (f"### {name}", purpose, f"```sh\n{inspect.cleandoc(chr(10) + examples)}\n```")
    panels = list(dict.fromkeys([None, *(each.rich_help_panel for each in command.params)]))
    rows = []
    for each in sorted(command.params, key=lambda p: (p.opts[0][0] == "-", panels.index(p.rich_help_panel))):
        flags = [flag for flag in (*each.opts, *each.secondary_opts) if flag.startswith("-")]
        words = ", ".join(f"`{flag}`" for flag in flags), f"`{each.metavar}`" if each.metavar else ""
        rows.append((" ".join(words).strip(), each.help + " It is required." * each.required))
    yield _table(("Option", "Meaning"), rows)


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield "`burnsev COMMAND --help` prints the same. `--debug` adds tracebacks, and `--version` the version."
    job = None
    for name, command in typer.main.get_command(app).commands.items():
        if command.rich_help_panel != job:
            yield f"## {(job := command.rich_help_panel)}"
        yield from _command(name, command)


def _setting(name: str, field: FieldInfo) -> tuple[str, str, str]:
    value, kinds = field.default, (field.annotation, *typing.get_args(field.annotation))
    choices = [
        f"`{each}`" for k in kinds if typing.get_origin(k) is typing.Literal for each in typing.get_args(k)
    ]
    if field.is_required():
        default = "Required"
    elif isinstance(value, bool | int | float | str) and value != "":
        default = f"`{str(value).lower() if isinstance(value, bool) else value}`".replace(".0`", "`")
    else:
        default = (
            ", ".join(f"`{each}`" for each in value if isinstance(each, str)) if type(value) is tuple else ""
        )
    assert field.description, f"The setting {name} has no description"
    return f"`{name}`", default, f"{field.description}." + f" Choices: {', '.join(choices)}." * bool(choices)


def _rows(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, str, str]]:
    for name, field in model.model_fields.items():
        if field.description or not isinstance(field.default, BaseModel):
            yield _setting(prefix + name, field)
        inner = field.default[0] if isinstance(field.default, tuple) and field.default else field.default
        if isinstance(inner, BaseModel) and type(inner).__module__ == model.__module__:
            yield from _rows(type(inner), f"{prefix}{name}.")


def _settings() -> Iterator[str]:
    yield "# Settings"
    yield (
        "Give a setting with `--set KEY=VALUE`, in a TOML, YAML or JSON `--config` file, or as a keyword in "
        "Python. A flag overrides `--set`, which overrides the file. A key that a method lacks is an error."
    )
    headings = "Setting", "Default", "Meaning"
    models = {name: method.settings for name, method in METHODS.items()} | {"time-lag": TimeLagSettings}
    own = {name: list(_rows(model)) for name, model in models.items()}
    shared = [row for row in own["composite"] if all(row in rows for rows in own.values())]
    yield from ("## Every method", _table(headings, shared))
    for name, rows in own.items():
        yield from (f"## {name}", _table(headings, (row for row in rows if row not in shared)))
    for name, (model, remark) in _OTHERS.items():
        yield from filter(None, (f"## {name}", remark, _table(headings, _rows(model))))


def _function(name: str, found: Any) -> Iterator[str]:
    yield f"## {name}"
    if not (inspect.isclass(found) and issubclass(found, Exception)):
        parameters = [
            each.replace(annotation=each.empty) for each in inspect.signature(found).parameters.values()
        ]
        text = re.sub(r"=<.*?>(?=[,)])", "=...", str(inspect.Signature(parameters)))
        text = re.sub(r" at 0x\w+>", "", text)
        yield f"`burnsev.{name}{text}`"
    text = re.sub(r"\n {8}", " ", inspect.getdoc(found) or "")
    text = re.sub(r"^(Args|Attributes|Returns|Raises):\n", r"**\1**\n\n", text, flags=re.MULTILINE)
    text = re.sub(r"^ {4}([*\w]+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    yield re.sub(r"^ {4}", "", text, flags=re.MULTILINE).replace("**Args**", "**Arguments**")


def _functions() -> Iterator[str]:
    yield "# Functions"
    yield "These names keep working in later releases. [The guide](../how-to/python.md) shows their use."
    for name in sorted(set(burnsev.__all__) - {"__version__"}, key=str.lower):
        yield from _function(name, getattr(burnsev, name))
    for name in plugins.__all__:
        yield from _function(f"plugins.{name}", getattr(plugins, name))


def pages() -> dict[Path, str]:
    """Give each generated page's path and text."""
    parts = {"commands": _commands(), "settings": _settings(), "functions": _functions()}
    return {FOLDER / f"{name}.md": "\n\n".join([*text, _GENERATED]) + "\n" for name, text in parts.items()}


if __name__ == "__main__":
    for path, page in pages().items():
        path.write_text(page, encoding="utf-8")
