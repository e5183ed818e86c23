"""A real lmmd for the tests, and a proxy that makes it look unreliable."""

import contextlib
import http.client
import http.server
import os
import re
import subprocess
import tempfile
import threading
import time
import unittest
import warnings
from collections.abc import Iterator
from pathlib import Path

import lmmd

DATA = Path(__file__).resolve().parents[3] / "examples" / "data"
KEY = "a-key-for-tests"
COUNTS = [2, 3, 6, 9, 14, 11, 7, 8, 4, 1, 2, 0, 1, 3, 5, 12, 16, 13, 9, 4, 5, 2, 1, 2]


class ServerTest(unittest.TestCase):
    """Gives a class of tests a server of its own: $LMMD_TEST_BINARY, or the lmmd on the PATH."""

    flags: tuple[str, ...] = ()
    url: str
    client: lmmd.Client

    @classmethod
    def setUpClass(cls) -> None:
        folder = tempfile.TemporaryDirectory()
        cls.addClassCleanup(folder.cleanup)
        log = Path(folder.name, "log")
        with log.open("w") as output:
            server = subprocess.Popen(
                [os.environ.get("LMMD_TEST_BINARY", "lmmd"), "serve", "--listen", "127.0.0.1:0", "--api-keys", KEY,
                 "--database", Path(folder.name, "lmmd.db"), *cls.flags],
                stderr=output, env={name: value for name, value in os.environ.items() if not name.startswith("LMMD_")})
        cls.addClassCleanup(server.wait)
        cls.addClassCleanup(server.kill)
        while not (listening := re.search(r"msg=listening url=(\S+) ", log.read_text())):
            if server.poll() is not None:
                raise RuntimeError(log.read_text())
            time.sleep(0.02)
        cls.url = listening[1]
        cls.client = lmmd.Client(cls.url, KEY)

    def setUp(self) -> None:
        warnings.simplefilter("ignore", lmmd.LmmdWarning)

    @contextlib.contextmanager
    def unreliable(self, *mishaps: str, retry_for: float = 60) -> Iterator[lmmd.Client]:
        """Yield a client whose calls meet these mishaps in turn, and then go through.

        "lose" passes the call on and drops the answer. "busy" is a 503 that asks for a second's pause.
        """
        script, upstream = list(mishaps), self.url.removeprefix("http://")

        class Proxy(http.server.BaseHTTPRequestHandler):
            def relay(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                mishap = script.pop(0) if script else None
                status, content = 503, b"<h1>busy</h1>"
                if mishap != "busy":
                    with contextlib.closing(http.client.HTTPConnection(upstream)) as connection:
                        connection.request(self.command, self.path, body, dict(self.headers.items()))
                        response = connection.getresponse()
                        status, content = response.status, response.read()
                if mishap != "lose":
                    self.send_response_only(status)
                    self.send_header("Retry-After", "1")
                    self.end_headers()
                    self.wfile.write(content)

            do_GET = do_POST = do_DELETE = relay

        with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
            threading.Thread(target=proxy.serve_forever, args=(0.02,)).start()
            try:
                yield lmmd.Client(f"http://127.0.0.1:{proxy.server_port}", KEY, retry_for=retry_for)
            finally:
                proxy.shutdown()
        self.assertEqual(script, [], "some mishaps never happened")
