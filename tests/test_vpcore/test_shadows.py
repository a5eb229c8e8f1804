import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize("name", ["meshing.py", "assembly.py", "ssn/__init__.py"])
@pytest.mark.parametrize("first", ["", "import {}; "])
def test_a_users_file_that_hides_a_package_is_named(tmp_path, name, first):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine = True")
    own = name.split("/")[0]
    (tmp_path / "flow.py").write_text(first.format(own.removesuffix(".py")) + "import viscoplastic")
    done = subprocess.run([sys.executable, tmp_path / "flow.py"], capture_output=True, text=True)
    assert f"{os.sep}{own} hides the package" in done.stderr and "Rename it" in done.stderr
