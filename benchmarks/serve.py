"""One patient through `itecausal serve`, beside the library calls that give the same numbers."""

import json
import subprocess
import sys
import warnings
from functools import partial
from http.client import HTTPConnection
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

import numpy as np

import itecausal as ic
from benchmarks.common import Row, seconds
from benchmarks.trials import COVARIATES, trial

PATIENT = {name: None if name == "x0" else 1.0 for name in COVARIATES}
PEER = "the library's calls"


def post(connection, path, body, kind):
    connection.request("POST", path, body, {"Content-Type": kind})
    reply = connection.getresponse()
    text = reply.read()
    if reply.status != 200:
        raise RuntimeError(text)


def for_json(model):
    return model.predict(PATIENT).summary(), model.expected(PATIENT)


def for_page(model, censored):
    posterior = model.predict(PATIENT)
    model.cate(PATIENT), model.expected(PATIENT), model.explain(PATIENT)
    if censored:
        model.survival(np.linspace(0, 500, 25), PATIENT)
    return [posterior.summary(rho=tenth / 10) for tenth in range(11)]


def measure(path, censored, repeats):
    model, kind = ic.load(path), "censored" if censored else "binary"
    line = [sys.executable, "-m", "itecausal", "serve", path, "--port", "0"]
    form = "&".join(f"c{number}=1" for number in range(1, len(COVARIATES)))
    requests = {
        "JSON": ("/predict", json.dumps({"patients": [PATIENT]}), "application/json"),
        "page": ("/", form, "application/x-www-form-urlencoded"),
    }
    calls = {"JSON": partial(for_json, model), "page": partial(for_page, model, censored)}
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        try:
            connection = HTTPConnection(urlsplit(server.stdout.readline().split()[1]).netloc)
            for name, request in requests.items():
                ours = seconds(partial(post, connection, *request), repeats)
                yield Row(f"{kind}, {name}", "s", ours, PEER, seconds(calls[name], repeats))
        finally:
            server.terminate()


def run(options):
    if not find_spec("fastapi"):
        return []
    warnings.simplefilter("ignore", ic.ItecausalWarning)
    rows, found = 200 if options.quick else 1_000, []
    with TemporaryDirectory() as folder:
        for censored in (False,) if options.quick else (False, True):
            roles = {"event": "event", "horizon": 500} if censored else {}
            model = ic.SPC(0.5).fit(trial(rows, censored), "y", "arm", COVARIATES, **roles)
            model.save(path := Path(folder, "model.itc"), patients=False)
            found += measure(path, censored, 1 if options.quick else 20)
    return found
