"""Run by test_programs.py: two processes on loopback, each with half of the rows."""

import datetime
import functools
import os
import tempfile

import numpy as np
import torch
import torch.distributed as dist

import mvarray as mv

from ..data import decaying


def work(rank, meeting):
    limit = datetime.timedelta(seconds=120)
    dist.init_process_group("gloo", f"file://{meeting}", limit, world_size=2, rank=rank)
    x = decaying(1000, 5) + 1e6
    rows = torch.asarray(np.split(x, [300])[rank])
    states = [None, None]
    dist.all_gather_object(states, mv.to_numpy(mv.Moments.of(rows)))
    total = functools.reduce(mv.Moments.merge, states).to(rows)
    np.testing.assert_allclose(total.covariance.numpy(), np.cov(x.T), rtol=0, atol=1e-10)
    dist.destroy_process_group()
    print("agrees ", end="", flush=True)


if __name__ == "__main__":
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    with tempfile.TemporaryDirectory() as folder:
        torch.multiprocessing.spawn(work, (f"{folder}/meeting",), nprocs=2)
