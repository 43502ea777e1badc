"""What programs can rely on, a line each. Run this file to add what is new to surface.txt."""

import inspect
from pathlib import Path

import typer
from prefect import Flow
from pydantic import BaseModel

import burnsev
from burnsev import plugins
from burnsev.cli import app
from burnsev.core.classes import SCHEMES
from burnsev.core.indices import INDICES
from burnsev.exports.run import FORMATS, TILE_FORMATS
from burnsev.flows import fires as flows
from burnsev.imagery.search.providers import PROVIDERS
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.methods.registry import METHODS
from burnsev.monthly.burned_area.settings import BurnedAreaSettings
from burnsev.monthly.mosev.method import MosevSettings
from burnsev.portal.auth.rules import RULES
from burnsev.portal.settings import PortalSettings
from burnsev.products.assets import ASSETS
from burnsev.service.config import ServiceConfig
from burnsev.validation.time_lag.drift import TimeLagSettings

SNAPSHOT = Path(__file__).with_suffix(".txt")


def _function(name, function):
    """A new parameter with no default changes the first line."""
    parameters = list(inspect.signature(function).parameters.values())
    needed = [p.name for p in parameters if p.default is p.empty and "VAR" not in p.kind.name]
    yield f"python {name}({', '.join(needed)})"
    for position, parameter in enumerate(parameters):
        yield f"python {name} {parameter.name}" + f" at {position}" * ("POSITIONAL" in parameter.kind.name)


def _python():
    for name in plugins.__all__:
        yield from _function(f"plugins.{name}", getattr(plugins, name))
    for name in burnsev.__all__:
        yield f"python {name}"
        if callable(thing := getattr(burnsev, name)):
            yield from _function(name, thing)
        for key in vars(thing) if inspect.isclass(thing) else ():
            if not key.startswith("_"):
                member = getattr(thing, key)
                yield from (
                    _function(f"{name}.{key}", member) if callable(member) else [f"python {name}.{key}"]
                )


def _command(name, command):
    needed = [
        p.opts[0] if p.param_type_name == "option" else "ARGUMENT" for p in command.params if p.required
    ]
    yield " ".join((name, *needed))
    yield from (
        f"{name} [{flag}]" for p in command.params if p.param_type_name == "option" for flag in p.opts
    )
    arguments = sum(p.param_type_name == "argument" for p in command.params)
    yield from (f"{name} [ARGUMENT {number + 1}]" for number in range(arguments))
    for word, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", inner)


def _settings(name, model):
    for key, field in model.model_fields.items():
        yield f"setting {name} {key}"
        for kind in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if inspect.isclass(kind) and issubclass(kind, BaseModel):
                yield from _settings(f"{name} {key}", kind)


def _flows():
    for flow in vars(flows).values():
        if isinstance(flow, Flow):
            yield from (line.replace("python", "flow", 1) for line in _function(flow.name, flow.fn))


def surface():
    models = {name: method.settings for name, method in METHODS.items()}
    models |= {name: kind.Settings for name, kind in FORMATS.items() if name not in models}
    models |= {"time-lag": TimeLagSettings, "mosev": MosevSettings, "burned-area": BurnedAreaSettings}
    models |= {"portal": PortalSettings, "service": ServiceConfig}
    choices = {"sensor": SENSORS, "index": INDICES, "classes": SCHEMES, "asset": ASSETS}
    choices |= {"format": [*FORMATS, *TILE_FORMATS], "catalog": [provider.name for provider in PROVIDERS]}
    return {
        *_python(),
        *_flows(),
        *_command("burnsev", typer.main.get_command(app)),
        *(line for name, model in models.items() for line in _settings(name, model)),
        *(f"{kind} {name}" for kind, names in choices.items() for name in names),
        *(f"route {route}" for route in RULES),
    }


if __name__ == "__main__":
    promised = SNAPSHOT.read_text().splitlines() if SNAPSHOT.exists() else []
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted({*promised, *surface()})))
