#!/usr/bin/python3 -I
"""Concurrency bugs in Python, each with a mended twin. Usage: races-python list | CASE racy|mended"""
import contextlib
import os
import queue
import sys
import threading


def together(*bodies):
    threads = [threading.Thread(target=body) for body in bodies]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def lock_if(wanted):
    return threading.Lock() if wanted else contextlib.nullcontext()


def lazy_singleton(mended):
    """Two threads both find that there is no client yet."""
    clients, lock = [], lock_if(mended)

    def connect():
        with lock:
            if not clients:
                clients.append({"token": os.urandom(8).hex()})

    together(connect, connect, connect)
    assert len(clients) == 1


def empty_then_get(mended):
    """Another worker takes the last job between empty and get."""
    jobs = queue.Queue()
    for job in range(6):
        jobs.put(job)

    def work():
        with contextlib.suppress(queue.Empty):
            while not jobs.empty():
                jobs.get(block=not mended)

    together(work, work)


def changed_in_iteration(mended):
    """A dictionary grows while a report walks through it."""
    sessions, lock = {f"user{i}": i for i in range(20)}, lock_if(mended)

    def report():
        with lock:
            assert len([f"{name}: {age}" for name, age in sessions.items()]) >= 20

    def log_in():
        with lock:
            sessions["guest"] = 0

    together(report, log_in)


def clear_after_drain(mended):
    """The event is cleared after the inbox has been drained, which wipes out a later notice."""
    inbox, arrived = [], threading.Event()

    def send():
        inbox.append("message")
        arrived.set()

    def receive():
        received = 0
        while received < 2:
            arrived.wait()
            if mended:
                arrived.clear()
            while inbox:
                inbox.pop()
                received += 1
            if not mended:
                arrived.clear()

    together(send, receive, send)


def fail(error):
    sys.excepthook(error.exc_type, error.exc_value, error.exc_traceback)
    os._exit(1)


threading.excepthook = fail
CASES = {case.__name__.replace("_", "-"): case for case in (lazy_singleton, empty_then_get, changed_in_iteration, clear_after_drain)}

match sys.argv[1:]:
    case ["list"]:
        print(*CASES, sep="\n")
    case [name, "racy" | "mended" as variant] if name in CASES:
        CASES[name](variant == "mended")
    case _:
        print("usage: races-python list | CASE racy|mended", file=sys.stderr)
        sys.exit(64)
