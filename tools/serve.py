"""Serve the built book to this computer only: python -m tools.serve [PORT]"""

import argparse
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from .pages import SITE


class _Handler(SimpleHTTPRequestHandler):
    # On Windows these would come from the registry, and a browser refuses a script of another type.
    extensions_map = {".js": "text/javascript", ".wasm": "application/wasm"}

    def end_headers(self) -> None:
        self.send_header("Cache-Control", "no-cache")  # or a rebuilt epilib would go unnoticed
        super().end_headers()

    def log_message(self, *arguments: Any) -> None:
        """One notebook asks for hundreds of files, which would bury the address."""


def server(folder: Path, port: int) -> ThreadingHTTPServer:
    return ThreadingHTTPServer(("127.0.0.1", port), partial(_Handler, directory=str(folder)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int, nargs="?", default=8000)
    port = parser.parse_args().port
    if not (SITE / "index.html").exists():
        sys.exit("The book is not built yet. Run `make book`.")
    try:
        with server(SITE, port) as running:
            address = f"http://127.0.0.1:{running.server_port}/"
            print(f"The book is at {address}  Press Ctrl+C to stop.", flush=True)
            running.serve_forever()
    except (OSError, OverflowError) as error:
        sys.exit(f"Port {port} cannot be used ({error}). Choose another: make serve PORT=8080")
    except KeyboardInterrupt:
        print()
