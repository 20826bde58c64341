import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import xprgds
from xprgds.samplers._compiled import jit
from xprgds.samplers._tensor.cells import checksum

SCRIPT = (
    "import numpy as np; from xprgds.samplers._tensor.cells import checksum, _checksum\n"
    "print(checksum(np.ones((2, 3), np.uint8)), sum(_checksum.stats.cache_hits.values()))"
)
READ_ONLY = "np.frombuffer(bytes(6), np.uint8).reshape(2, 3)"


def copy_of_package():
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(xprgds.__file__).parent, Path("xprgds"), ignore=ignore)


def run(script=SCRIPT, **env):
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | env
    return subprocess.check_output([sys.executable, "-c", script], env=env, text=True).split()


def test_kernels_are_cached_until_a_callee_in_another_file_changes():
    streams = copy_of_package() / "samplers" / "_random/streams.py"
    (value, cold), (again, warm) = run(), run()
    assert (cold, warm, again) == ("0", "1", value)
    streams.write_text(streams.read_text().replace("uint64(31)", "uint64(29)"))
    assert run()[0] != value


@pytest.mark.slow
def test_an_upgrade_never_reads_the_cache_of_the_version_before():
    samplers = copy_of_package() / "samplers"
    value, _ = run()
    (index,) = samplers.glob("_tensor/__pycache__/*_checksum*.nbi")
    index.write_bytes(pickle.dumps(numba.__version__) + b"cxprgds\nRemovedSince\n.")
    (samplers / "_models/bptf.py").write_text("")
    assert run() == [value, "0"]


def test_each_cpu_and_signature_has_files_of_its_own():
    """So processes that write at once, having all read an empty folder, cannot mix them up."""
    for name, cpu in {"host": {}, "old": {"NUMBA_CPU_NAME": "generic"}}.items():
        run(NUMBA_CACHE_DIR=name, **cpu)
    run(SCRIPT.replace("np.ones((2, 3), np.uint8)", READ_ONLY), NUMBA_CACHE_DIR="other")
    names = [path.name for path in Path().rglob("*_checksum*.nb[ic]")]
    assert len(set(names)) == len(names) == 6


def test_kernels_run_where_no_cache_can_be_written():
    (copy_of_package() / "samplers/_tensor/__pycache__").touch()  # a file blocks even root
    blocked = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    assert run(**blocked) == [str(checksum(np.ones((2, 3), np.uint8))), "0"]


def without_its_index(self, function, init=numba.core.caching.Cache.__init__):
    init(self, function)
    self._index_file = vars(self).pop("_cache_file")


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr("numba.core.caching.FunctionCache"),
        lambda patch: patch.setattr("numba.core.caching.Cache.__init__", without_its_index),
        lambda patch: patch.setattr("numba.core.caching.IndexDataCacheFile.load", None),
        lambda patch: patch.setattr("numba.core.caching.IndexDataCacheFile.save", None),
    ],
    ids=["class gone", "attribute renamed", "loading changed", "saving changed"],
)
def test_kernels_run_uncached_if_numbas_private_cache_changes(change, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", os.getcwd())
    change(monkeypatch)

    def double(x):
        return 2 * x

    for compiled in (jit.kernel(double), jit.kernel(double)):
        assert compiled(4) == 8
        assert not compiled.stats.cache_hits
