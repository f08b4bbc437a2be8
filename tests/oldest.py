"""Print each direct dependency, and those of the extras named, pinned to its declared lower bound.

python tests/oldest.py [extra ...] > pins.txt
"""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def requirements(extra):
    for requirement in PROJECT["optional-dependencies"][extra]:
        if nested := re.fullmatch(r"gmrfinla\[(.*)\]", requirement):
            for name in nested[1].split(","):
                yield from requirements(name)
        else:
            yield requirement


def pins(extras):
    wanted = [*PROJECT["dependencies"], *(one for extra in extras for one in requirements(extra))]
    return [requirement.replace(">=", "==") for requirement in wanted]


if __name__ == "__main__":
    print(*pins(sys.argv[1:]), sep="\n")
