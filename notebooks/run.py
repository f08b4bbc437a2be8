"""Run the notebooks, each followed by its assertions in checks/. At full size, save the outputs of those that pass."""

import argparse
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import matplotlib.font_manager  # noqa: F401  (builds the font cache here, as its notice would fail the first notebook)
import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError

HERE = Path(__file__).resolve().parent
COLOUR = re.compile(r"\x1b\[[0-9;]*m")


class NotebookError(Exception):
    pass


def matches(path, name):
    stem = Path(name).stem
    return path.stem.startswith(f"{stem.zfill(2)}-") if stem.isdigit() else path.stem == stem


def refuse_stderr(cell, cell_index, execute_reply):
    """Warnings, log messages and progress bars all arrive on stderr."""
    text = "".join(output.text for output in cell.outputs if output.get("name") == "stderr")
    if text:
        raise NotebookError(f"Cell {cell_index + 1} wrote to stderr:\n{cell.source}\n------\n{text}")


def run(path, quick):
    checks = path.parent / "checks" / f"{path.stem}.py"
    if not checks.is_file():
        raise NotebookError(f"checks/{checks.name} is missing.")
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(checks.read_text(encoding="utf-8")))

    environment = {name: value for name, value in os.environ.items() if name not in ("GMRFINLA_QUICK", "MPLBACKEND")}
    if quick:
        environment["GMRFINLA_QUICK"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}  # opens no port
        specs = KernelSpecManager(kernel_dirs=[])  # with nowhere to search, "python3" is this interpreter
        kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs, **sockets)
        client = NotebookClient(
            notebook, km=kernel, record_timing=False, coalesce_streams=True, on_cell_executed=refuse_stderr
        )
        client.execute(cwd=path.parent, env=environment, cleanup_kc=True)

    if not quick:
        notebook.cells.pop()
        for cell in notebook.cells:
            cell.metadata.pop("execution", None)
        notebook.metadata.kernelspec = {"display_name": "Python 3", "language": "python", "name": "python3"}
        nbformat.write(notebook, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help="a notebook's stem or number; by default, all")
    parser.add_argument("--quick", action="store_true", help="run at a reduced size, and save nothing")
    arguments = parser.parse_args()

    paths = sorted(HERE.glob("*.ipynb"))
    for name in arguments.names:
        if not any(matches(path, name) for path in paths):
            parser.error(f"no notebook is called {name!r}; choose from {', '.join(path.stem for path in paths)}")
    if arguments.names:
        paths = [path for path in paths if any(matches(path, name) for name in arguments.names)]

    failed = False
    for path in paths:
        start = time.monotonic()
        try:
            run(path, arguments.quick)
        except (NotebookError, CellExecutionError, DeadKernelError) as error:
            failed = True
            print(f"FAILED  {path.stem}\n{COLOUR.sub('', str(error))}", flush=True)
        else:
            print(
                f"ok      {path.stem}  {time.monotonic() - start:.0f} s, {path.stat().st_size // 1000} kB", flush=True
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
