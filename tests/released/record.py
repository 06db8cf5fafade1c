"""Record what a release stores and offers: `python record.py FOLDER`.

Run it with the released commit installed. The tests beside it then hold every later version to
what it wrote. It uses the public interface only.
"""

import argparse
import importlib
import inspect
import json
import pkgutil
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import vesicula
from vesicula import agent, cli, continuum, coupling, formats, patterns, validation
from vesicula.model import Model

OUTLINE = (
    "part,x_um,y_um\ncell,0,0\ncell,9.5,0.25\ncell,10,4\ncell,6.25,4.5\ncell,9,7.125\ncell,4,8\n"
    "cell,-0.5,6\nnucleus,2,2.5\nnucleus,4,2.25\nnucleus,4.25,4.5\nnucleus,2.5,5\n"
)
SMALL = {
    "vesicles.count": 30,
    "rates.membrane_to_free": 0.02,
    "run": {"times": [40, 120], "replicates": 24, "seed": 1},
    "mesh.size": 1.5,
}
FEW_ELEMENTS = {"cell.mtoc": (3, 3.5), "mesh.size": 3}
FUSING = {"fusion": {"affinity": 0.005, "radius": np.inf, "max_size": 60, "fission": 0.0002}}
GRID = {"fusion.affinity": [0, 0.3], "reduced.omega_5": [1, 4]}
# A scheme with a source, a sink, a profile and a schedule, in an axon.
SCHEME = {
    "cell": {"shape": "axon", "length": 6, "width": 1},
    "states": {
        "bound": {"on": "membrane"},
        "free": {"diffusion": 0.05, "group": "inside"},
        "riding": {"speed": -0.4, "at_nucleus": "outside", "group": "inside"},
    },
    "transitions": {
        "enter": {"from": "outside", "to": "bound", "rate": 0.3},
        "uptake": {"from": "bound", "to": "free", "rate": 0.05},
        "bind": {
            "from": "free",
            "to": "riding",
            "rate": 0.1,
            "profile": {"distance_to": "membrane", "um": [1, 3], "factor": [1, 2]},
        },
        "release": {
            "from": "riding",
            "to": "free",
            "rate": 0.2,
            "schedule": {"s": [30], "factor": [2]},
        },
    },
    "start": {"shares": {"bound": 1}},
    "vesicles": {"count": 30},
    "run": {"times": [20, 60], "replicates": 24, "seed": 1},
    "mesh": {"size": 0.5},
}


def small_model():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "cell.csv").write_text(OUTLINE)
        return formats.load_model(settings={"cell.file": str(path)} | SMALL)


def parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def packages():
    """Every top folder, found beside the one that is sure to be there."""
    folders = pkgutil.iter_modules([str(Path(vesicula.model.__file__).parents[1])])
    return [
        one.name for one in folders if one.ispkg and one.name != "api"
    ]  # that is the front door


def python_interface():
    """Each public name with its parameters or value, and each public member of a class."""
    found, scheme = {}, Model().with_settings(SCHEME).scheme
    for package in packages():
        module = importlib.import_module(f"vesicula.{package}")
        for name in module.__all__:
            thing, path = getattr(module, name), f"{package}.{name}"
            if inspect.isclass(thing) and issubclass(thing, Exception):
                found[path] = {"value": issubclass(thing, ValueError)}
            else:
                found[path] = (
                    {"parameters": parameters(thing)} if callable(thing) else {"value": repr(thing)}
                )
    bind, release = (scheme.transitions[name] for name in ("bind", "release"))
    parts = scheme.states["free"], scheme.start, bind, bind.profile, release.schedule
    for instance in (Model(), Model().cell, scheme, *parts):
        path = f"model.{type(instance).__name__}"
        for name in (name for name in dir(instance) if not name.startswith("_")):
            member = getattr(instance, name)
            found[f"{path}.{name}"] = {"parameters": parameters(member)} if callable(member) else {}
    for section, keys in Model().settings().items():
        for key in keys if section == "cell" else vars(getattr(Model(), section)):
            found[f"setting {section}.{key}"] = {"value": repr(keys.get(key))}
    return found


def command_interface():
    """Each command's flags and positional arguments, with their defaults and choices."""

    class Built(Exception):
        pass

    def catch(parser, *_):
        raise Built(parser)

    original, argparse.ArgumentParser.parse_args = argparse.ArgumentParser.parse_args, catch
    try:
        cli.main([])
    except Built as built:
        (main,) = built.args
    finally:
        argparse.ArgumentParser.parse_args = original
    (commands,) = (a for a in main._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for command, parser in {"": main, **commands.choices}.items():
        positionals = [a for a in parser._actions if not a.option_strings and a is not commands]
        flags = {flag: action for action in parser._actions for flag in action.option_strings}
        for flag, action in (flags | {f"#{k}": a for k, a in enumerate(positionals)}).items():
            found[f"vesicula {command} {flag}"] = {
                "required": action.required,
                "takes_value": action.nargs != 0,
                "default": repr(action.default),
                "choices": list(action.choices or []),
            }
    return found


def store_files(folder):
    model = small_model().with_settings(FEW_ELEMENTS)
    for prefix, own in (("", model), ("fusion_", model.with_settings(FUSING))):
        agents, fields = agent.simulate(own), continuum.solve(own)
        formats.save(agents, folder / f"{prefix}agents.nc")
        formats.save(fields, folder / f"{prefix}continuum.nc")
        formats.save(coupling.compare(agents, fields), folder / f"{prefix}comparison.nc")
    agents, fields = (formats.load(folder / f"{kind}.nc") for kind in ("agents", "continuum"))
    formats.save(continuum.steady_state(model), folder / "steady.nc")
    later = agent.simulate(model.with_settings({"run.times": 150}), start=agents)
    formats.save(later, folder / "continued_agents.nc")
    formats.export(agents.isel(replicate=slice(4)), folder / "vesicles.csv")
    table = formats.load_vesicles(folder / "vesicles.csv")
    formats.save(coupling.compare(table, fields), folder / "table_comparison.nc")
    formats.save(cli.sweep(model, GRID, folder=folder / "sweep.parts"), folder / "sweep.nc")
    fit = patterns.fit(model, table, free=["omega_5"], trials=300)
    formats.save(fit, folder / "fit.nc")
    presets = (formats.load_model(name) for name in ("control", "cdk8"))
    formats.save(patterns.sensitivities(*presets), folder / "sensitivities.nc")
    closure = validation.closure_study(model.with_settings(FUSING), (1, 4))
    formats.save(closure, folder / "closure.nc")
    formats.save(validation.reproduce(replicates=40, seed=1).table, folder / "reproduction.nc")
    with tempfile.TemporaryDirectory() as out:
        files = [str(folder / f"{kind}.nc") for kind in ("agents", "continuum")]
        cli.main(["compare", *files, "--out", out])
        shutil.copy(f"{out}/comparison.json", folder)
        Path(out, "n4.csv").write_text("time_s,n4\n0,30\n20,21\n50,12\n100,5\n200,2\n")
        extras = ["--scan", "rates.free_to_plus=0,0.1", "--measured", f"{out}/n4.csv"]
        cli.main(["n4", files[0], *extras, "--internal", "20", "--out", out, "--force"])
        for name, kept_as in (("n4", "n4"), ("scan", "n4_scan"), ("fit", "n4_fit")):
            shutil.copy(f"{out}/{name}.nc", folder / f"{kept_as}.nc")


def store_scheme_files(folder):
    model = Model().with_settings(SCHEME)
    agents, fields = agent.simulate(model), continuum.solve(model)
    later = model.with_settings({"run.times": 80})
    results = {
        "scheme_agents": agents,
        "scheme_continuum": fields,
        "scheme_comparison": coupling.compare(agents, fields),
        "scheme_steady": continuum.steady_state(model),
        "scheme_n4": validation.n4_study(model),
        "scheme_n4_scan": validation.n4_scan(model, {"transitions.uptake.rate": [0.05, 0.1]}),
        "continued_continuum": continuum.solve(later, start=fields),
        "handed_over": coupling.to_continuum(agents),
        "passage": coupling.passage(model, "outside"),
        "tracks": agent.track(model, 0.5, 5),
        "motion": continuum.effective_motion(model),
    }
    for name, result in results.items():
        formats.save(result, folder / f"{name}.nc")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    store_files(target)
    store_scheme_files(target)
    entries = (python_interface() | command_interface()).items()
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries)
    (target / "interface.json").write_text(f"{{\n{lines}\n}}\n")
