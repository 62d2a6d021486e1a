"""A web server on loopback that serves one file, after some failures."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def serving(path, answers=()):
    """Yields the file's URL. Each of `answers` is used once: a status, "cut" or "hang"."""
    waiting, done = list(answers), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            answer, content = waiting.pop(0) if waiting else 200, path.read_bytes()
            if answer == "hang":
                done.wait(30)
                return
            self.send_response(200 if answer == "cut" else answer)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[:100] if answer == "cut" else content)

        def log_message(self, *given):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/{path.name}"
        finally:
            done.set()
            server.shutdown()
