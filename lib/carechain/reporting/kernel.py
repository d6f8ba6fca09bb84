"""Making sure that a notebook runs on this environment's Python, whatever kernels the user has."""

import json
import os
import sys
from pathlib import Path

from carechain.io.writing.ownership import write_files


def own_kernel_environment(scratch: Path) -> dict[str, str]:
    """Environment variables under which the kernel `python3` is this interpreter."""
    folder = scratch / "jupyter"
    spec = folder / "kernels" / "python3" / "kernel.json"
    command = [sys.executable, "-Xfrozen_modules=off", "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    # At Python's own threshold, a notebook spends a twelfth of its time looking for garbage.
    command.append("--IPKernelApp.code_to_run=__import__('gc').set_threshold(20_000)")
    content = {"argv": command, "display_name": "Python 3 (carechain)", "language": "python"}
    write_files({spec: json.dumps(content).encode()})
    # Jupyter looks here before it looks in the user's own folder.
    return {"JUPYTER_PATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("JUPYTER_PATH")]))}
