"""Kills a run that spends nearly all its time saving, again and again. A process of its own can fork safely."""

import os
import signal
import sys
import time
from functools import partial

import numpy as np

import csigm
from tests.support.oracles import Quadratic, assert_same_run


def main(path):
    n, rng = 20_000, np.random.default_rng(0)
    solve = partial(csigm.sigm, Quadratic.random(n, 0.01).oracle("c"), np.zeros(n), steps=400, R=200, seed=1)
    steps_begun = []
    for _ in range(15):
        reader, writer = os.pipe()
        if (child := os.fork()) == 0:
            try:
                report = lambda state, pipe=writer: os.write(pipe, b"%8d" % state.nit)  # noqa: E731
                solve(checkpoint=csigm.Checkpoint(path, every=0), callback=report)
            finally:
                os._exit(0)
        os.close(writer)
        steps_begun.append(int(os.read(reader, 8)))  # empty, and so an error, if the child refused the file
        time.sleep(rng.uniform(0, 0.03))
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        os.close(reader)
    assert steps_begun == sorted(steps_begun)
    assert steps_begun[-1] > 1
    assert_same_run(solve(checkpoint=path), solve())


if __name__ == "__main__":
    main(sys.argv[1])
