"""What PyTorch is asked to do in a call: operations that are not views, reads, multiply-adds."""

import collections
import sys

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import FlopCounterMode

import mvarray as mv

from . import data, real_data
from .peers import by_hand


class Operations(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.names: collections.Counter[str] = collections.Counter()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if not function.is_view:
            self.names[function.overloadpacket.__name__] += 1
        return function(*args, **(kwargs or {}))


def multiply_adds(call) -> int:
    with FlopCounterMode(display=False) as counter:
        call()
    return counter.get_total_flops() // 2


def main() -> None:
    x = torch.asarray(data.decaying(2_000, 30))
    fit = mv.pca(x, 5)
    calls = {
        "PCA, 5 of 2,000 x 30": lambda: mv.pca(x, 5),
        "CCA, 2,000 x (18 + 12)": lambda: mv.cca(x[:, :18], x[:, 18:]),
        "transform": lambda: fit.transform(x),
    }
    for title, call in calls.items():
        with Operations() as counted:
            call()
        reads = counted.names["_local_scalar_dense"]
        print(f"{title:<26}{counted.names.total():>5} operations, of which {reads} read")
        if "--names" in sys.argv:
            print("   ", dict(counted.names.most_common()))
    for title, rows, k in (
        ("GPT-2", real_data.gpt2_states(), 50),
        ("digits", real_data.digits(), 10),
    ):
        rows = torch.asarray(rows, dtype=torch.float32)
        ours = multiply_adds(lambda rows=rows, k=k: mv.pca(rows, k))
        theirs = multiply_adds(lambda rows=rows, k=k: by_hand(torch, rows, k))
        print(f"{title:<26}{ours / theirs:>5.2f} times the multiply-adds by hand")


if __name__ == "__main__":
    main()
