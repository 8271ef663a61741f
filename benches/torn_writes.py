#!/usr/bin/env python3
"""Kills a program in the middle of its snapshots, and looks at the file:  torn_writes.py BINARY [KILLS]

The program writes a 4 MB snapshot again and again, and gets SIGKILL at a seeded moment. As a control, the same is
done to a program that removes the file and appends, which shows that the kills do land in mid-write.
Fails if `jaspr.file.write!` leaves anything but one whole snapshot.
"""
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIZE = 4_000_000
LONGEST_WAIT_S = 0.05
PROGRAM = """
(let {texts: (map (fn c (join "" (repeat (join "" (repeat c 1000)) (/ SIZE 1000)))) '[a b]), save!: (fn text SAVE)}
  (seq (save! (0 texts)) (print! 'saved) (for-each! (fn n (save! ((mod n 2) texts))) (upto! 10000))))
"""
WAYS = {
    "write!": "(jaspr.file.write! text 'snapshot)",
    "control": "(seq (jaspr.file.remove! 'snapshot) (jaspr.file.append! text 'snapshot))",
}


def count_torn(binary: Path, way: str, kills: int) -> int:
    command = [binary, "eval", PROGRAM.replace("SIZE", str(SIZE)).replace("SAVE", WAYS[way])]
    moments, torn = random.Random(1), 0
    with tempfile.TemporaryDirectory() as folder:
        snapshot = Path(folder, "snapshot")
        for _ in range(kills):
            with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as process:
                if process.stdout.readline() != b"saved\n":
                    sys.exit("the program did not save")
                time.sleep(moments.uniform(0, LONGEST_WAIT_S))
                process.kill()
            torn += not snapshot.exists() or snapshot.read_bytes() not in (b"a" * SIZE, b"b" * SIZE)
        litter = sum(path != snapshot for path in Path(folder).iterdir())
    print(f"{way}: {torn} of {kills} kills left a torn or missing file, and {litter} a temporary one")
    return torn


def main() -> int:
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    binary, kills = Path(sys.argv[1]).resolve(), int(sys.argv[2]) if len(sys.argv) == 3 else 100
    torn = {way: count_torn(binary, way, kills) for way in WAYS}
    return int(torn["write!"] > 0)


if __name__ == "__main__":
    sys.exit(main())
