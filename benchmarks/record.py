"""Write a study's figures, with the machine and versions, where the book reads them."""

import json
import os
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


def machine() -> str:
    name = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        lines = [line for line in info.read_text().splitlines() if "model name" in line]
        name = lines[0].split(":")[1].strip() if lines else name
    return f"{name}, {os.cpu_count()} cores, {platform.system()}"


def record(study: str, packages: tuple[str, ...] = (), **figures: Any) -> None:
    versions = {name: version(name) for name in ("numpy", "scipy", *packages)}
    setting = {"machine": machine(), "python": platform.python_version(), **versions}
    RESULTS.mkdir(exist_ok=True)
    text = json.dumps({"setting": setting, **figures}, indent=1, allow_nan=False)
    (RESULTS / f"{study}.json").write_text(text + "\n", encoding="utf-8")
