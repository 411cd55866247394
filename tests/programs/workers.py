"""Threads run subprocesses; prints what they said, in order of arrival, and the seconds that passed."""
import random
import subprocess
import sys
import threading
import time


def work(seconds: float) -> None:
    said = subprocess.check_output(["sh", "-c", f"sleep {seconds}; echo $$ $(date +%N)"], text=True)
    print(said.strip(), random.random(), hash(said))


start = time.monotonic()
threads = [threading.Thread(target=work, args=(s,)) for s in (float(sys.argv[1]), 0.01, 0.01, 0.01)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
print(time.monotonic() - start)
