import re
import signal
import subprocess
import sys

import httpx
import pytest

from itecausal.effects.model_file import save_model
from itecausal.serving.app import listen
from tests.reporting.studies import fit, table


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("serve") / "shareable.itc"
    save_model(fit(table(60), outcome_model="linear"), path, {"verdict": "No gain."}, False)
    return str(path)


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process.")
def test_it_serves_until_it_is_interrupted_and_prints_no_patient(path):
    command = [sys.executable, "-m", "itecausal", "serve", path, "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, **pipes) as server:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
            with httpx.Client(base_url=address, timeout=60, trust_env=False) as client:
                assert "No gain." in client.get("/?x=987.654").text
                assert client.post("/predict", json={"patients": [{"x": 987.654}]}).is_success
            server.send_signal(signal.SIGINT)
            output = server.communicate(timeout=30)[0]
        finally:
            server.kill()
    assert server.returncode == 0
    assert not re.search("987|Traceback", output)


def test_mistakes_are_explained(run, path):
    with listen(0) as taken:
        busy = run(f"serve --port {taken.getsockname()[1]}", path)
    for ended, words in (
        (busy, "in use"),
        (run("serve --port 70000", path), "0 to 65535"),
        (run("serve absent.itc"), "Cannot open the model"),
    ):
        assert ended.status == 2
        assert words in ended.err


def test_a_missing_extra_is_named(run, path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastapi", None)
    monkeypatch.delitem(sys.modules, "itecausal.serving.app")
    ended = run("serve", path)
    assert ended.status == 2
    assert "itecausal[serve]" in ended.err
