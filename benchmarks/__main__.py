"""`python benchmarks` lists the benchmarks, and `python benchmarks NAME ARGUMENTS` runs one."""

import ast
import subprocess
import sys
from pathlib import Path


def benchmarks():
    """Each script whose docstring shows how to run it, with that docstring."""
    for path in sorted(Path(__file__).parent.glob("*.py")):
        text = ast.get_docstring(ast.parse(path.read_text())) or ""
        if f"python benchmarks/{path.name}" in text:
            yield path, text


if __name__ == "__main__":
    found = {path.stem: (path, text) for path, text in benchmarks()}
    name, *arguments = sys.argv[1:] or [None]
    if name in found:
        sys.exit(subprocess.call([sys.executable, found[name][0], *arguments]))
    print("python benchmarks NAME ARGUMENTS, where NAME --help gives the arguments\n")
    for stem, (_, text) in found.items():
        print(f"{stem:<15}{text.splitlines()[0]}")
    sys.exit(name and f"\nthere is no benchmark {name!r}")
