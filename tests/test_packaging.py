import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, SMALL_ARGUMENTS, exhaustive, python, table

pytestmark = pytest.mark.process


@pytest.mark.parametrize("source", ["wheel", exhaustive("git")])
@pytest.mark.slow
def test_an_installed_copy_runs_the_main_job_from_another_folder(tmp_path, source):
    project, site, work = (tmp_path / name for name in ("project", "site", "work"))
    for name in ("pcmc", "conf"):
        shutil.copytree(ROOT / name, project / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, project)
    if source == "wheel":
        python("-m", "build", "--no-isolation", project)
        (target,) = (project / "dist").glob("*.whl")
    else:
        identity = ["-c", "user.name=pcmc", "-c", "user.email=pcmc@example.invalid"]
        for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
            subprocess.run(["git", *command], cwd=project, check=True, capture_output=True)
        target = f"git+{project.as_uri()}"
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    python("-m", "pip", "install", *offline, "--target", site, target)
    assert (site / "pcmc/py.typed").exists()

    work.mkdir()
    options = {"cwd": work, "env": {"PYTHONPATH": str(site)}, "python": sys.executable}
    assert str(site) in python("-c", "import pcmc.paths as c; print(c.CONF_DIR)", **options)
    job = ["+experiment=vs_tau_d", *SMALL_ARGUMENTS, "realizations=4"]
    assert "device: " in python("-m", "pcmc.sweep", *job, **options)
    (folder,) = work.glob("outputs/*/*")
    assert len(table(folder)) == 8 and (folder / "ser.pdf").exists()
