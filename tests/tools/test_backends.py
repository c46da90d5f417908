import os
import shutil
import subprocess

import numpy as np
import pytest
import tifffile
from conftest import PROGRAM


@pytest.fixture
def no_gpu(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")


@pytest.mark.usefixtures("no_gpu")
def test_without_a_gpu_auto_says_why_it_takes_the_cpu_and_cuda_is_an_error(run):
    done = run("check", "-c", "parallel")
    assert done.events[0]["backend"] == "cpu"
    cause = done.stderr.split("Using the CPU: ")[1].splitlines()[0]
    assert "another build" not in cause
    assert f"no GPU can be used: {cause}" in run("check", "-c", "parallel", "runtime.backend=cuda", status=2).stderr


def test_the_program_runs_without_the_module(tmp_path):
    alone = shutil.copy(PROGRAM, tmp_path)
    environment = {name: value for name, value in os.environ.items() if name != "LD_LIBRARY_PATH"}
    done = subprocess.run([alone, "check", "-c", "parallel"], capture_output=True, text=True, env=environment)
    assert done.returncode == 0
    assert "there is no libtomoloop_cuda.so" in done.stderr
    assert b"libcu" not in subprocess.run(["ldd", alone], capture_output=True, check=True).stdout.replace(
        b"libcurl", b""
    )


@pytest.mark.usefixtures("no_gpu")
def test_selftest_passes_and_counts_an_absent_gpu_as_skipped(run):
    done = run("selftest")
    *cpus, gpu = done.events
    assert cpus
    assert all(event["passed"] >= 10 and event["failed"] == 0 for event in cpus)
    assert (gpu["target"], gpu["passed"]) == ("cuda", 0)
    assert gpu["skipped"]
    assert done.stderr.count("skipped") == cpus[0]["passed"]


@pytest.mark.parametrize("backend", ["cuda-host", "cuda"])
@pytest.mark.parametrize("method", [["recon.method=fbp"], ["recon.method=sirt", "volume.nx=160", "volume.voxel_mm=4"]])
def test_the_tooth_is_as_on_the_cpu(run, tmp_path, data, backend, method):
    scan = (data / "tooth/tooth.h5", "-c", data / "tooth/scanner.toml", *method)
    if backend == "cuda" and "quick check" not in run("check", *scan).stderr:
        pytest.skip("there is no GPU")
    volumes = []
    for name in ("cpu", backend):
        assert (
            run("recon", *scan, f"runtime.backend={name}", "-o", "out.tif", "--overwrite").events[0]["backend"] == name
        )
        volumes.append(tifffile.imread(tmp_path / "out.tif"))
    # There is no water in this scan, and no scale. Dentine, the tooth's lighter part, stands in for it.
    dentine = np.percentile(volumes[0][volumes[0] > 0.003], 25)
    percent = 100 * np.sqrt(np.mean((volumes[1] - volumes[0]) ** 2)) / dentine
    print(f"{backend}, {method[0]}: {percent:.2g}% of {dentine:.2g}")
    assert percent <= 0.05
