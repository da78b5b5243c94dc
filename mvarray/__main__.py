"""With no command, analyse Fisher's iris data, and check that every backend here agrees."""

import argparse
import sys
from collections.abc import Sequence

from ._commands import bench, check, demo, machine
from ._comparing import discovery


def _parser() -> argparse.ArgumentParser:
    libraries = list(discovery.LIBRARIES)
    parser = argparse.ArgumentParser(prog="python -m mvarray", description=__doc__)
    parser.add_argument(
        "--require",
        action="append",
        default=[],
        choices=libraries,
        help="fail if this library, or a device for it, is missing",
    )
    commands = parser.add_subparsers(dest="command")
    for name, module in (("bench", bench), ("check", check)):
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        if module is bench:
            bench.add_arguments(command)
        command.add_argument(
            "--backend", action="append", choices=libraries, help="only this library; repeatable"
        )
        command.add_argument("--require-gpu", action="store_true", help="fail if there is no GPU")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    given = _parser().parse_args(arguments)
    if given.command is None:
        return demo.run(given.require)
    libraries = list(dict.fromkeys(given.backend or discovery.LIBRARIES))
    try:
        if given.require_gpu:
            machine.require_gpu(libraries)
        return bench.run(given, libraries) if given.command == "bench" else check.run(libraries)
    except machine.CommandError as error:
        print(f"mvarray: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
