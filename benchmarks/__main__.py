"""Time mvarray against its peers, and show each side's memory and error."""

import argparse
import os
import platform
import sys

from mvarray._comparing.discovery import UnusableError

from . import cases  # noqa: F401  (it registers them)
from .support import manual
from .support.measure import Backend, Outcome, measure
from .support.registry import ALL, CASES


def run(name: str, backend: Backend, repeats: int) -> Outcome:
    outcome = measure(CASES[name].build(backend), repeats, backend)
    print(f"{name} on {backend.name}: {CASES[name].title}")
    for m in [outcome.ours, *outcome.peers]:
        over_bare = f"{m.seconds / outcome.bare_seconds:>11.2f}" if outcome.bare_seconds else ""
        print(
            f"  {m.name:<26}{m.seconds:>10.4g}{m.first_seconds:>12.3g}"
            f"{m.seconds / outcome.ours.seconds:>7.2f}x{m.megabytes:>9.0f}{m.error:>9.2g}"
            + over_bare,
            flush=True,
        )
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--backend", choices=ALL, default="numpy")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--table", action="store_true", help="run and write the manual's table")
    parser.add_argument("--require-gpu", action="store_true", help="fail if there is none")
    parser.add_argument("cases", nargs="*", metavar="case", help=f"any of: {', '.join(CASES)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    if arguments.table and arguments.cases:
        parser.error("the table comes from one run of every case")
    try:
        backend = Backend(arguments.backend)
    except UnusableError as error:
        sys.exit(f"The {arguments.backend} backend is not usable here: {error}")
    if arguments.require_gpu and not backend.place.is_gpu:
        sys.exit(f"The {arguments.backend} backend has found no GPU.")

    print(f"{backend.name} on {backend.device}; {platform.machine()}, {os.cpu_count()} cores.")
    print("Ratio: the peer's median time over ours. Error: the largest relative one.")
    print("Over bare: the time over that of the method's matrix products alone.")
    heads = f"{'seconds':>10}{'first call':>12}{'ratio':>8}{'peak MB':>9}{'error':>9}"
    print(f"\n{'':28}{heads}{'over bare':>11}")
    if arguments.table:
        rows = [(name, library) for name, case in CASES.items() for library in case.published]
        outcomes = {row: run(row[0], Backend(row[1]), arguments.repeats) for row in rows}
        manual.write(outcomes, arguments.repeats)
        return
    for name in arguments.cases or CASES:
        if backend.name in CASES[name].backends:
            run(name, backend, arguments.repeats)
        else:
            print(f"{name}: does not run on {backend.name}")


if __name__ == "__main__":
    main()
