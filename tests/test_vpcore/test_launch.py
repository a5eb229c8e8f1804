"""Which launches make ranks."""

import sys

import pytest

from viscoplastic.cli import main

SRUN = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1"}


@pytest.mark.parametrize(
    ("settings", "flags", "alone"),
    [
        (SRUN, [], True),
        (SRUN, ["--mpi"], False),
        (SRUN | {"PMIX_RANK": "1"}, [], False),
        (SRUN | {"PMIX_RANK": "1"}, ["--no-mpi"], True),
        (SRUN | {"PMI_SIZE": "2"}, [], False),
        (SRUN | {"PMIX_RANK": "0", "OMPI_COMM_WORLD_SIZE": "1"}, [], True),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, [], False),
    ],
)
def test_only_an_mpi_launch_makes_ranks(monkeypatch, capsys, settings, flags, alone):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    status = main(["element", "skew", *flags])
    said = capsys.readouterr()
    if alone:
        assert status == 0 and said.out
    else:
        assert status == 2 and "mpi4py" in said.err and "--no-mpi" in said.err
