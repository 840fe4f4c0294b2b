"""Servers on free loopback ports, for the length of a test."""

import threading
from contextlib import contextmanager

import httpx

from itecausal.serving.app import create_app, create_server, listen
from itecausal.serving.served_model import ServedModel

VERDICT = "The data show no gain from personalising treatment."


@contextmanager
def serving(model, **reading):
    """Yield a client of a server of `model`."""
    server = create_server(create_app(ServedModel(model, {"verdict": VERDICT, **reading})))
    with listen(0) as listener:
        address = "http://{}:{}".format(*listener.getsockname())
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            with httpx.Client(
                base_url=address, timeout=60, trust_env=False, verify=False
            ) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join(30)
