"""A kill or a full disk in the middle of a write leaves the earlier file whole.

Both come from the system's limit on file size: a write past it fails as on a full disk, or, if the signal that goes
with it is not ignored, ends the process on the spot with no clean-up.
"""

import multiprocessing
import os
import signal

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")

LIMIT = 1000
REFUSED = 3
CHILD = """
import io, os, resource, signal, sys, tempfile
import glmmnet
from glmmnet.cli import main

os.chdir(folder)
tempfile.tempdir, sys.dont_write_bytecode = folder, True
sys.stdout = sys.stderr = said = io.StringIO()
signal.signal(signal.SIGXFSZ, signal.SIG_DFL if killed else signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
if action == "save":
    try:
        glmmnet.load(model).save(output)
    except glmmnet.InputError as error:
        print(error)
else:
    main([action, f"model_path={model}", "data.path=book.csv", f"output_path={output}"])
os._exit(refused if f"Cannot write {output}" in said.getvalue() else 0)
"""


@pytest.fixture(scope="module")
def processes():
    """Children start from a server that has already imported torch."""
    context = multiprocessing.get_context("forkserver")
    modules = [
        "glmmnet.workflows.predict",
        "glmmnet.workflows.update",
        "glmmnet.models.mixed.glmm",
        "hydra",
        "xlsxwriter",
    ]
    context.set_forkserver_preload(modules)
    return context


@pytest.mark.parametrize("killed", [True, False], ids=["kill", "full disk"])
@pytest.mark.parametrize(
    ("action", "output"),
    [
        ("save", "out.glmmnet"),
        ("update", "out.glmmnet"),
        ("predict", "out.csv"),
        ("predict", "out.parquet"),
        ("predict", "out.xlsx"),
    ],
)
def test_the_earlier_file_stays_whole(processes, motor_book, motor_model_path, tmp_path, action, output, killed):
    motor_book.to_csv(tmp_path / "book.csv", index=False)
    (tmp_path / output).write_text("the earlier file")
    names = {"folder": str(tmp_path), "model": str(motor_model_path), "limit": LIMIT, "refused": REFUSED}
    child = processes.Process(
        target=exec, args=(CHILD, {**names, "action": action, "output": output, "killed": killed})
    )
    child.start()
    child.join()

    assert child.exitcode == (-signal.SIGXFSZ if killed else REFUSED)
    assert (tmp_path / output).read_text() == "the earlier file"
    left = [path for path in tmp_path.rglob("*") if path.is_file() and path.name not in (output, "book.csv")]
    assert [path.stat().st_size for path in left] == ([LIMIT] if killed else [])
