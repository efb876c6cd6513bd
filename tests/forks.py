"""New processes that skip the seconds of importing: each is a fork of one that has done so, and nothing else.

`python forks.py SOCKET` serves until its input closes. `python forks.py SOCKET CODE ARGUMENT...`
has it run the code with this process's streams, folder and environment, and ends as the fork did.
"""

import json
import os
import select
import socket
import sys


def ask(address, arguments):
    with socket.socket(socket.AF_UNIX) as server, server.makefile() as answers:
        server.connect(address)
        socket.send_fds(server, [b" "], [0, 1, 2])
        server.sendall(json.dumps([arguments, os.getcwd(), dict(os.environ)]).encode() + b"\n")
        if (status := int(answers.readline())) < 0:
            os.kill(os.getpid(), -status)
    sys.exit(status)


def work(client):
    streams = socket.recv_fds(client, 1, 3)[1]
    (code, *arguments), folder, variables = json.loads(client.makefile().readline())
    if worker := os.fork():
        client.sendall(f"{os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])}\n".encode())
        os._exit(0)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    sys.argv[1:] = arguments
    exec(code, {"__name__": "__main__"})
    sys.exit()


def serve(address):
    import gc
    import runpy

    from ihc_dagster.settings import process

    process.tune()
    for module in ("dagster_postgres", "ihc_dagster.cli.clean", "ihc_dagster.launch"):
        __import__(module)
    runpy.run_module("ihc_dagster.precompile", run_name="__main__")  # It loads the kernels.
    gc.freeze()
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(address)
    listener.listen()
    print("ready", flush=True)
    while listener in select.select([listener, 0], [], [])[0]:
        client = listener.accept()[0]
        if not os.fork():
            work(client)
        client.close()


if __name__ == "__main__":
    ask(sys.argv[1], sys.argv[2:]) if sys.argv[2:] else serve(sys.argv[1])
