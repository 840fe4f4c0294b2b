"""``itecausal serve``."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from itecausal.cli.shared_options import option
from itecausal.cli.terminal import running, say
from itecausal.errors import MissingExtraError, SettingError

_LAST_PORT = 65_535


def serve(
    model_file: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A model.itc or shareable.itc.")
    ],
    port: Annotated[int, option("--port", "N", "The port; 0 takes any that is free.")] = 8000,
) -> None:
    """Show one patient's results in a browser, and give them as JSON.

    Only this computer can reach the server. It is for research.
    """
    with running() as terminal:
        if not 0 <= port <= _LAST_PORT:
            raise SettingError(f"--port {port} does not exist. Give one from 0 to {_LAST_PORT}.")
        terminal.step("Opening the model")
        try:
            from itecausal.serving.app import HOST, create_app, create_server, listen
        except ImportError as error:
            raise MissingExtraError(
                'serve needs FastAPI and Uvicorn. Install them with: pip install "itecausal[serve]"'
            ) from error
        from itecausal.effects.model_file import load_with_reading
        from itecausal.serving.served_model import ServedModel

        served = ServedModel(*load_with_reading(model_file))
        server, listener = create_server(create_app(served)), listen(port)
    with listener, suppress(KeyboardInterrupt):
        address = f"http://{HOST}:{listener.getsockname()[1]}/"
        say(f"Open {address} in a browser. Ctrl-C stops the server.")
        say("Programs can POST to /predict, which /openapi.json describes.")
        sys.stdout.flush()
        server.run([listener])
