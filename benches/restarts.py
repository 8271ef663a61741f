#!/usr/bin/env python3
"""Memory and descriptors over many supervisor restarts:  restarts.py BINARY [RESTARTS]

Each life of the child opens a file, leaves a fiber waiting and throws. Every 100th also listens, connects and
starts a process. The program stops for a reading after each tenth of the run; the first tenth is the warm-up.
Fails if resident memory then grows by 4 MiB, or the open descriptors grow at all. Needs Linux's /proc.
"""
import os
import re
import subprocess
import sys
import time
from pathlib import Path

ALLOWED_GROWTH_KIB = 4096
PROGRAM = """
(let {lives: (ref! -1), go-on: (jaspr.os.stdin!),
      heavy!: (fn (seq-let {port} (jaspr.net.listen! {port: 0})
                    (par (jaspr.net.connect! {port}) (jaspr.os.spawn! '[sleep "60"])))),
      live!: (fn (seq-let n (swap! inc lives)
                   (seq (if (and n (zero? (mod n STEP))) (seq (print! n) (recv! go-on)))
                        (if (< n (* 10 STEP))
                            (seq (jaspr.file.lines! "/etc/passwd")
                                 (if (zero? (mod n 100)) (heavy!))
                                 (do (sleep 60000) (throw {err: 'Crash, n})))))))}
  (jaspr.supervisor.supervise! {max-restarts: (* 10 STEP), backoff-ms: 0} {child: live!}))
"""


def main() -> int:
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    step = (int(sys.argv[2]) if len(sys.argv) == 3 else 100_000) // 10
    command = [sys.argv[1], "eval", PROGRAM.replace("STEP", str(step))]
    readings, began = [], time.monotonic()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, bufsize=1, **pipes) as process:
        print("restarts  resident KiB  descriptors")
        for _ in range(10):
            restarts = int(process.stdout.readline())
            resident = int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])
            readings.append((resident, len(os.listdir(f"/proc/{process.pid}/fd"))))
            print(f"{restarts:8}  {resident:12}  {readings[-1][1]:11}")
            process.stdin.write("\n")
        process.communicate()
    memory, descriptors = (max(column) - column[0] for column in zip(*readings))
    print(f"growth after warm-up: {memory} KiB, {descriptors} descriptors; {time.monotonic() - began:.1f} s")
    return int(process.returncode != 0 or memory >= ALLOWED_GROWTH_KIB or descriptors > 0)


if __name__ == "__main__":
    sys.exit(main())
