"""Print the lowest declared version of everything that users install, as requirements for pip."""

import re
import tomllib
from pathlib import Path

TOOLS = ("test", "lint", "docs")  # the extras that only developers install

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
requirements = list(project["dependencies"])
for extra, more in project["optional-dependencies"].items():
    if extra not in TOOLS:
        requirements += more

for requirement in requirements:
    match = re.fullmatch(r"([\w-]+)>=([\d.]+)", requirement)
    if not match:
        raise SystemExit(f"pyproject.toml: write {requirement} as NAME>=VERSION")
    print(f"{match[1]}=={match[2]}")
