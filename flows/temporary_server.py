"""Prefect's temporary server, as a process that lives until its standard input closes.

That pipe closes however the parent ends, so a killed build leaves no server behind. The one line
on standard output is the server's port, written once it answers.
"""

import asyncio
import gc
import os
import signal
import socket
import sys
import threading

import uvicorn


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl-C, and still reports it.
    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    gc.disable()  # Starting makes many objects and no garbage.
    from prefect.server.api.server import create_app

    server = uvicorn.Server(
        uvicorn.Config(create_app(ephemeral=True, final=True), log_level="error", lifespan="on")
    )
    # Away from the main thread, uvicorn leaves the signals alone.
    serving = threading.Thread(target=asyncio.run, args=(server.serve([listener]),), daemon=True)
    serving.start()
    while serving.is_alive() and not server.started:
        serving.join(0.02)
    if server.started:
        gc.freeze()
        gc.enable()
        os.write(sys.stdout.fileno(), f"{listener.getsockname()[1]}\n".encode())
        sys.stdin.read()
        server.should_exit = True
        serving.join(10)
    os._exit(0 if server.started else 1)


if __name__ == "__main__":
    main()
