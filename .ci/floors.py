"""Print a pip constraint for each dependency and user's extra, pinned to its declared floor."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["project"]
extras = [project["optional-dependencies"][name] for name in ("dask", "ibm", "sdp")]
for requirements in (project["dependencies"], *extras):
    for requirement in requirements:
        name, floor = re.match(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)", requirement).groups()
        print(f"{name}=={floor}")
