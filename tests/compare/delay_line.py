"""Joins two tap devices, and holds each packet for a while. It needs no netem in the kernel.

python delay_line.py FIRST SECOND SECONDS. It ends when its input does.
"""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002


def tap(name):
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH", name.encode(), _TAP_WITHOUT_HEADER))
    return device


def main(first, second, seconds):
    ends, held = [tap(first), tap(second)], deque()
    print("ready", flush=True)
    while True:
        wait = max(held[0][0] - time.monotonic(), 0) if held else None
        for end in select.select([*ends, sys.stdin], [], [], wait)[0]:
            if end is sys.stdin:
                return
            held.append((time.monotonic() + seconds, ends[1 - ends.index(end)], os.read(end, 1 << 16)))
        while held and held[0][0] <= time.monotonic():
            os.write(*held.popleft()[1:])


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]))
