import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def file(tmp_path):
    """Write the text of a case file, and return its path."""

    def file(text):
        (tmp_path / "a.toml").write_text(text, "utf-8")
        return tmp_path / "a.toml"

    return file


@pytest.fixture
def gmsh_file(tmp_path):
    """Mesh the text of a .geo file with the real Gmsh, and return the file that it saves."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        pytest.skip(f"Gmsh or a system library that it needs is missing: {error}")

    def make(geo, name="mesh.msh", order=1, partitions=0, **options):
        (tmp_path / "model.geo").write_text(geo, encoding="utf-8")
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.open(str(tmp_path / "model.geo"))
            for option, value in options.items():
                gmsh.option.setNumber(f"Mesh.{option}", value)
            gmsh.model.mesh.generate(3)
            gmsh.model.mesh.setOrder(order)
            if partitions:
                gmsh.model.mesh.partition(partitions)
            gmsh.write(str(tmp_path / name))
        finally:
            gmsh.finalize()
        return tmp_path / name

    return make
