"""Time mvarray against its peers, and show each side's memory and error."""

import argparse
import os
import platform
import sys

from . import inference  # noqa: F401  (it registers its cases)
from .cases import ALL, CASES
from .measure import Backend, measure


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--backend", choices=ALL, default="numpy")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("cases", nargs="*", metavar="case", help=f"any of: {', '.join(CASES)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    try:
        backend = Backend(arguments.backend)
    except (ImportError, RuntimeError) as error:
        sys.exit(f"The {arguments.backend} backend is not usable here: {error}")

    print(f"{backend.name} on {backend.device}; {platform.machine()}, {os.cpu_count()} cores.")
    print("Ratio: the peer's median time over ours. Error: the largest relative one.")
    print("Over bare: the time over that of the method's matrix products alone.")
    heads = f"{'seconds':>10}{'first call':>12}{'ratio':>8}{'peak MB':>9}{'error':>9}"
    print(f"\n{'':28}{heads}{'over bare':>11}")
    for name in arguments.cases or CASES:
        case = CASES[name]
        if backend.name not in case.backends:
            print(f"{name}: does not run on {backend.name}")
            continue
        contest = case.build(backend)
        (mine, *theirs), bare = measure(contest, arguments.repeats, backend)
        print(f"{name}: {case.title}")
        for side, m in zip([contest.ours, *contest.peers], [mine, *theirs], strict=True):
            print(
                f"  {side.name:<26}{m.seconds:>10.4g}{m.first_seconds:>12.3g}"
                f"{m.seconds / mine.seconds:>7.2f}x{m.megabytes:>9.0f}{m.error:>9.2g}"
                + f"{m.seconds / bare:>11.2f}"
                * bool(contest.bare),
                flush=True,
            )
        del contest


if __name__ == "__main__":
    main()
