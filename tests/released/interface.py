"""What a program can rely on: names, signatures, result columns, commands and flags.

    python -m tests.released.interface COMMIT

records them for a release. The record of a release never changes.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import sys
import warnings
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
import typer.main

import itecausal as ic
from itecausal import cli
from tests.effects.trials import linear_trial

FOLDER = Path(__file__).parent
_MODULES = ["", ".imputation", ".errors", ".datasets", ".plots"]
_DOCUMENTED = ["itecausal.effects.checks.ModelCheck", "itecausal.cli.main"]


def public_paths():
    paths = list(_DOCUMENTED)
    for module in (f"itecausal{suffix}" for suffix in _MODULES):
        paths += [f"{module}.{name}" for name in resolve_name(module).__all__]
    return paths


def _parameters(function):
    plain = (str, int, float, bool, tuple, type(None))

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, plain) else "optional"

    parameters = inspect.signature(function).parameters.values()
    return [f"{each.name} {each.kind.name} {default(each.default)}" for each in parameters]


def _members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("itecausal")]
    names = {name for base in own for name in vars(base) if not name.startswith("_")}
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return sorted(names | {field.name for field in fields})


def signatures(paths):
    """Map each path, and each member of a class, to its parameters; None if it takes no call."""
    found = {}
    for path, value in paths.items():
        found[path] = _parameters(value) if inspect.isfunction(value) else None
        if not inspect.isclass(value) or issubclass(value, Exception):
            continue
        if path.startswith("itecausal.imputation."):
            # Users build these and hand them over; their other members serve the engine.
            found[path] = _parameters(value)
            continue
        if hasattr(value, "get_params"):
            found[path] = _parameters(value)
        for name in _members(value):
            member = getattr(value, name, None)
            found[f"{path}.{name}"] = _parameters(member) if inspect.isfunction(member) else None
    return found


def flags():
    commands = typer.main.get_command(cli._app).commands
    return {
        name: sorted(
            f"{flag if flag.startswith('-') else 'argument'} "
            f"{'required' if each.required else 'optional'}"
            for each in command.params
            for flag in [*each.opts, *each.secondary_opts]
        )
        for name, command in commands.items()
    }


def _trial():
    table = linear_trial(np.random.default_rng(0), 120)[0]
    table.loc[[3, 8], "x"] = np.nan
    return table.assign(event=np.arange(120) % 5 > 0, time=np.exp(table["y"] / 4))


def _results(trial):
    roles = ("y", "arm", ["x", "z"])
    model = ic.SPC(0.5, imputations=3).fit(trial, *roles)
    tmle = ic.TMLE("glm").fit(trial, *roles)
    timed = ic.SPC(0.5).fit(trial, "time", "arm", ["z"], event="event", horizon=1.5)
    sweep, check = model.sensitivity([0, 0.5]), model.check()
    imputed = ic.impute(trial[["y", "x", "z"]], m=3)
    fits, diagnosis = [smf.ols("y ~ x", table).fit() for table in imputed], imputed.check()
    results = {
        "summary": model.ite().summary(),
        "predict": model.predict(trial[:2]).summary(),
        "variance_parts": model.ite().variance_parts(),
        "complete": model.complete(2)[0],
        "censored counts_": timed.counts_,
        "tipping_points": sweep.tipping_points(),
        "compare": ic.compare(model, tmle),
        "pool": ic.pool(fits),
        "pool_scalar": ic.pool_scalar([1, 2, 3], [1, 1, 1]),
        "Imputations.pool": imputed.pool("y ~ x"),
        "Imputations.pool_test": imputed.pool_test("y ~ x", "x"),
        "ImputationCheck.cells": diagnosis.cells("x"),
    }
    calls = ["cate", "ate", "arm_means", "recommend", "policy_value", "expected_outcomes", "long"]
    for owner in (model, tmle, sweep, check, imputed, diagnosis):
        for name in {*_members(type(owner)), *vars(owner)}:
            value = None if name.startswith("_") else getattr(owner, name)
            value = value() if name in calls else value
            if isinstance(value, pd.DataFrame):
                results[f"{type(owner).__name__}.{name}"] = value
    return {name: list(map(str, table.keys())) for name, table in results.items()}, diagnosis


def _keys(tree, path):
    if isinstance(tree, list):
        return _keys(tree[0], path) if tree else []
    if not isinstance(tree, dict):
        return []
    return [key for name in tree for key in (path + name, *_keys(tree[name], f"{path}{name}."))]


def _outputs(trial, folder):
    trial.to_csv(folder / "trial.csv", index=False)
    lines = [
        "analyze trial.csv --outcome y --treatment arm --covariates x,z --rho 0.5 --out .",
        "predict model.itc trial.csv --out predicted.csv",
        "impute trial.csv -m 2 --out imputed.csv",
    ]
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        for line in lines:
            with contextlib.suppress(SystemExit):
                cli.main(line.split())
    columns = {path.name: list(pd.read_csv(path)) for path in folder.glob("*.csv")}
    return {**columns, "summary.json": _keys(json.loads((folder / "summary.json").read_text()), "")}


def describe(folder):
    """Describe the present interface; the commands write into `folder`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.ItecausalWarning)
        columns, diagnosis = _results(_trial())
        columns |= _outputs(_trial(), folder)
    paths = {path: resolve_name(path) for path in public_paths()}
    found = signatures({**paths, "Imputations.check()": type(diagnosis)})
    return {"signatures": found, "columns": columns, "flags": flags()}


if __name__ == "__main__":
    from tempfile import TemporaryDirectory

    with TemporaryDirectory() as scratch:
        parts = describe(Path(scratch))
    lines = [
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(table[key])}" for key in sorted(table))
        + "\n }"
        for part, table in parts.items()
    ]
    with (FOLDER / f"{sys.argv[1]}.json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
