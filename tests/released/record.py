"""Record what a release stores, computes and offers: `python record.py FOLDER`.

Run it with the released commit installed. The tests beside it then hold every later version to
what it wrote. It uses the public interface only, so that it runs with any release.
"""

import argparse
import importlib
import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from vesicula import agent, cli, continuum, coupling, formats, patterns, validation
from vesicula.model import Model

PACKAGES = "agent cli continuum coupling formats model patterns report validation".split()  # noqa: SIM905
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
# Each takes another way through the engines and the PDE.
PINNED = {
    "plain": {},
    "any": {"rates": {"recycling": "any", "free_to_membrane": 0.01}, "motion.diffusion": 0.05},
    "contact": {"rates": {"recycling": "contact", "free_to_membrane": 0.05}},
    "still": {"motion": {"diffusion": 0, "minus_speed": 0}},
    "fusing": {"fusion": {"affinity": 1, "max_size": 60, "fission": 0.001}},
    "round": {"cell.shape": "round", "mesh.size": 2, "reduced.omega_1": 1.3},
}


def small_model():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "cell.csv").write_text(OUTLINE)
        return formats.load_model(settings={"cell.file": str(path)} | SMALL)


def pinned_results(name):
    """Seeded agents of both engines, the PDE's solution and the verdict's figures, as arrays."""
    model, found = small_model().with_settings(PINNED[name]), {}
    for engine in ("fixed-step", "event"):
        agents = agent.simulate(model.with_settings({"run.engine": engine}))
        for key in ("x", "y", "size", "mode", "on_wall"):
            found[f"{engine} {key}"] = agents[key].values[-2:]
    fields = continuum.solve(model)
    for key in ("mode_count", "coarse_count", "size_count"):
        if key in fields:
            found[f"pde {key}"] = fields[key].values[-1, ..., ::5]
    if not model.fusion.active:
        found["pde steady"] = continuum.steady_state(model)["count"].values[0, :, ::5]
    comparison = coupling.compare(agents, fields)
    for key in ("p_value", "difference", "sampling", "discretisation", "agent_count_error"):
        found[f"verdict {key}"] = comparison[key].values
    return found | {"verdict": np.array(comparison.attrs["verdict"])}


def parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def python_interface():
    """Each public name with its parameters or value, and each public member of a class."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(f"vesicula.{package}")
        for name in module.__all__:
            thing, path = getattr(module, name), f"{package}.{name}"
            if inspect.isclass(thing) and issubclass(thing, Exception):
                found[path] = {"value": issubclass(thing, ValueError)}
            else:
                found[path] = (
                    {"parameters": parameters(thing)} if callable(thing) else {"value": repr(thing)}
                )
    for path, instance in (("model.Model", Model()), ("model.Cell", Model().cell)):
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


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    store_files(target)
    entries = (python_interface() | command_interface()).items()
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries)
    (target / "interface.json").write_text(f"{{\n{lines}\n}}\n")
    results = {f"{name} {k}": v for name in PINNED for k, v in pinned_results(name).items()}
    np.savez_compressed(target / "results.npz", **results)
