"""Flow curves from files, fitted laws, and measured curves as fluids."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from flows import channel

import viscoplastic as vp
from viscoplastic.cases.fluid_table import read_fluid
from viscoplastic.cases.tomlfile import parse_toml
from viscoplastic.cli import main

RATES, STRESSES = [0.5, 20, 1500], [2.5, 11.25, 90]
ONE_CURVE = {
    "plain": "shear_rate,shear_stress\n0.5,2.5\n20,11.25\n1500,90\n",
    "swapped": "Stress (mPa);No.;Shear rate (1/s)\n2500;1;0,5\n11250;2;20\n90000;3;1.500\n",
    "titled": (
        "Lab 4, 12 May\nGel A\n\nrate [s⁻¹]\tτ [dyn/cm²]\n0.5\t25\n\n"
        "20\t112.5\n1,500\t900\nMean\t3\n"
    ),
    "units below": (
        'sep=;\nTime;Shear Rate;Shear Stress\ns;1/s;kPa\n1;"0,5";2,5E-3\n'
        "2;20;0,01125\n3;1 500;0,09\n"
    ),
    "viscosity": "shear rate 1/s,viscosity / mPa·s\n0.5,5000\n20,562.5\n1500,60\n",
    "spaces": "# shear rate (1/s)  shear stress (Pa)\n 0.5   2.5\n 20   11.25\n 1.5e3 90\n",
    "bare": "0,5\t2,5\n20\t11,25\n1500\t90\n",
    "quoted commas": (
        'Rate_1/s,Normal stress (Pa),Stress_Pa\n"0,5",1,"2,5"\n20,1,"11,25"\n1500,1,90\n'
    ),
}
SEVERAL = {
    "long": "sample,rate (1/s),stress (Pa)\nA,1,2\nA,10,3\nB,1,4\nB,10,6\n",
    "no-break space": "sample,rate (1/s),stress (Pa)\nA\u00a0x,1,2\nA x,10,3\nB,1,4\nB,10,6\n",
    "merged": "sample,rate (1/s),stress (Pa)\nA,1,2\n,10,3\nB,1,4\n,10,6\n",
    "wide": "rate (1/s),A stress (Pa),B stress (Pa)\n1,2,4\n10,3,6\n",
    "blocks": "A\nrate (1/s),stress (Pa)\n1,2\n10,3\n\nB\nrate (1/s),stress (Pa)\n1,4\n10,6\n",
    "by temperature": "T (°C),rate (1/s),stress (Pa)\n20,1,2\n20,10,3\n30,1,4\n30,10,6\n",
    "rheocompass": "".join(
        f"Test:\t{name}\n\nResult:\tcurve 1\n\nInterval and data points:\t1\t2\n"
        "Interval data:\tPoint No."
        "\tShear Rate\tShear Stress\tStatus\n\t\t\t\t\n\t\t[1/s]\t[Pa]\t\n"
        f"\t1\t1\t{a}\tok\n\t2\t10\t{b}\tok\n\n"
        for name, a, b in (("A", 2, 3), ("B", 4, 6))
    ),
}
AMBIGUOUS = {
    "rate_column": "a,b,c\n1,2,3\n4,5,6\n",
    "could be any of": "rate A (1/s),rate B (1/s),stress (Pa)\n1,2,3\n4,5,6\n",
    "stress_unit": "rate (1/s),stress (kgf)\n1,2\n3,4\n",
    "decimal=": "rate (1/s)\tstress (Pa)\n1\t1,250\n3\t2,500\n",
    "depends on the instrument": "speed (rpm),stress (Pa)\n1,2\n3,4\n",
    "more values than the header": "rate,stress\n0,5,2,5\n1,5,3,5\n",
    "does not look like the shear rate": "2.5,0.5\n11.25,20\n90,1500\n",
    "save the sheet": "PK\x03\x04\0\0\0\x08\0\0\0",
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return vp.read_flow_curves(tmp_path / "a.csv", **options)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", ONE_CURVE)
def test_one_curve_as_people_save_it(read, name, encoding):
    [curve] = read(ONE_CURVE[name].replace("\n", "\r\n"), encoding)
    assert curve.shear_rate == pytest.approx(RATES) and curve.shear_stress == pytest.approx(
        STRESSES
    )


@pytest.mark.parametrize("name", SEVERAL)
def test_several_samples(read, name):
    curves = read(SEVERAL[name], "cp1252")
    assert [curve.shear_stress.tolist() for curve in curves] == [[2, 3], [4, 6]]
    assert [curve.name[0] for curve in curves] in (["A", "B"], ["T", "T"])


@pytest.mark.parametrize(
    "text", ["RPM,Dial\n600,60\n300,40\n3,5\n", "mud,600,300,3\nWBM,60,40,5\n"]
)
def test_fann_readings(read, text, caplog):
    [curve] = read(text)
    assert curve.shear_rate == pytest.approx([1021.4, 510.7, 5.107], rel=1e-4)
    assert (
        curve.shear_stress == pytest.approx([30.64, 20.43, 2.5535], rel=1e-3)
        and "Fann" in caplog.text
    )


@pytest.mark.parametrize("cure", AMBIGUOUS)
def test_what_is_ambiguous_is_refused_with_its_cure(read, cure):
    with pytest.raises(ValueError, match=cure):
        read(AMBIGUOUS[cure])


def test_the_cures_work(read):
    assert read(AMBIGUOUS["rate_column"], rate_column="c", stress_column=1)[
        0
    ].shear_rate.tolist() == [3, 6]
    assert read(AMBIGUOUS["stress_unit"], stress_unit=2)[0].shear_stress.tolist() == [4, 8]
    assert read(AMBIGUOUS["decimal="], decimal=",")[0].shear_stress.tolist() == [1.25, 2.5]
    assert read(AMBIGUOUS["depends on the instrument"], rate_unit=3)[0].shear_rate.tolist() == [
        3,
        9,
    ]


def test_dropped_points_are_told(read, caplog):
    [curve] = read("rate (1/s),stress (Pa)\n0,1\n1,-2\n2,n/a\n3,\n4,5\n")
    reasons = ["rate is zero", "stress is negative", "not a number", "missing"]
    assert [r in why for r, why in zip(reasons, curve.dropped, strict=True)] == [True] * 4
    assert "dropped 4 of the 5" in caplog.text and "line 3" in caplog.text


@pytest.mark.parametrize(
    "text", [*ONE_CURVE.values(), *SEVERAL.values()], ids=[*ONE_CURVE, *SEVERAL]
)
def test_a_cut_or_changed_file_gives_curves_or_a_value_error(read, text, rng):
    outcomes = set()
    for _ in range(40):
        at, word = (
            rng.integers(len(text)),
            rng.choice(["", ",", '"', "\n", "-", "e", "\t", "[", "."]),
        )
        try:
            curves = read(text[:at] + word + text[at + rng.choice([0, 1, 999]) :])
        except ValueError as error:
            outcomes.add("cannot read a flow curve" in str(error))
        else:
            outcomes.add(
                all((c.shear_rate > 0).all() and np.isfinite(c.shear_stress).all() for c in curves)
            )
    assert outcomes == {True}


FLUIDS = {
    "newtonian": vp.Newtonian(3),
    "bingham": vp.Bingham(20, 0.3),
    "power-law": vp.PowerLaw(4, 1.4),
    "herschel-bulkley": vp.HerschelBulkley(650, 20, 0.3),
    "casson": vp.Casson(0.005, 0.0035),
    "carreau": vp.Carreau(0.02, 2, 3, 0.4, 0.004),
    "cross": vp.Cross(0.02, 2, 3, 0.7, 0.004),
    "carreau-yasuda": vp.Carreau(0, 0.056, 1.9, 0.22, 0.0035, 1.25),
}


@pytest.mark.parametrize("law", FLUIDS)
@pytest.mark.parametrize("time", [1, 1e-7])
def test_exact_data_give_their_law_in_any_units(law, time):
    rates = np.geomspace(1e-3, 1e4, 30)
    fitted = vp.fit(rates / time, 1e4 * FLUIDS[law].shear_stress(rates), law)
    assert fitted.misfit < 1e-7 and not fitted.warnings
    assert fitted.fluid.shear_stress(1e5 / time) == pytest.approx(
        1e4 * FLUIDS[law].shear_stress(1e5), rel=1e-5
    )


@pytest.mark.parametrize("exponent", [0.6, 1, 1.5])
def test_the_cross_law_has_its_formula_is_fitted_and_flows(exponent, tmp_path):
    fluid, rates = vp.Cross(0.5, 4, 0.7, exponent, 0.3), np.geomspace(1e-3, 1e4, 30)
    stresses = 0.5 + (0.3 + 3.7 / (1 + (0.7 * rates) ** exponent)) * rates
    assert fluid.shear_stress(rates) == pytest.approx(stresses, rel=1e-12)
    assert vars(vp.fit(rates, stresses, "cross").fluid) == pytest.approx(vars(fluid), rel=1e-5)
    assert read_fluid({"law": "Cross", **vars(fluid)}) == fluid
    problem, exact = channel(fluid, 8, 32)
    vp.solve(problem, degree=1).save(tmp_path / "a.npz")
    assert vp.load(tmp_path / "a.npz").flow_rate("right") == pytest.approx(exact, rel=1e-3)


def test_a_cross_fluid_whose_stress_would_fall_is_refused():
    rates = np.geomspace(0.1, 100, 9999)
    assert (np.diff(vp.Cross(0, 9, 1, 2, 1.001).shear_stress(rates)) > 0).all()
    assert (np.diff((0.999 + 8.001 / (1 + rates**2)) * rates) < 0).any()
    with pytest.raises(ValueError, match=r"unless infinite_shear_viscosity exceeds 1\."):
        vp.Cross(0, 9, 1, 2, 0.999)


def up_sweep(rng, noise, start=0.03):
    """A gel with a yield stress of 11 Pa, which is loaded like a solid at the first rates."""
    rates = np.geomspace(1e-3, 1e3, 37)
    loading = -np.expm1(-3 * rates / start)
    return rates, (11 + 4 * rates**0.45) * loading * (1 + noise * rng.normal(size=37))


@pytest.mark.parametrize(("noise", "start"), [(0.01, 0.3), (0.03, 0.1)])
def test_the_start_of_an_up_sweep_gets_a_window_that_works(rng, noise, start):
    rates, stresses = up_sweep(rng, noise, start)
    least = float(re.search(r"min_rate=([-\d.e]+),", vp.fit(rates, stresses).warnings[0])[1])
    fitted = vp.fit(rates, stresses, min_rate=least, max_rate=1e3)
    assert fitted.fluid.yield_stress == pytest.approx(11, rel=0.06) and not fitted.warnings


@pytest.mark.parametrize("law", ["power-law", "herschel-bulkley", "casson", "carreau", "cross"])
def test_a_steady_curve_gets_no_window(rng, law):
    fluid, rates = FLUIDS[law], np.geomspace(1e-2, 1e3, 20)
    fitted = vp.fit(rates, fluid.shear_stress(rates) * (1 + 0.02 * rng.normal(size=20)))
    assert "min_rate" not in " ".join(fitted.warnings)


def test_a_window_on_the_command_line_and_in_a_case(rng, tmp_path, capsys):
    file = tmp_path / "a.csv"
    np.savetxt(file, np.transpose(up_sweep(rng, 0)), header="rate(1/s) stress(Pa)")
    assert main(["fit", str(file)]) == 0 and "--min-rate 0.0" in capsys.readouterr().out
    assert main(["fit", str(file), "--min-rate", "0.2", "--plot", str(tmp_path / "a.png")]) == 0
    fluids = [read_fluid(parse_toml(capsys.readouterr().out)["fluid"])]
    for law in ("herschel-bulkley", "tabulated"):
        fluids.append(read_fluid({"file": "a.csv", "law": law, "min_rate": "12/min"}, tmp_path))
    assert [fluid.yield_stress for fluid in fluids] == pytest.approx([11] * 3, rel=1e-4)
    assert main(["fit", str(file), "--min-rate", "5", "--max-rate", "1"]) == 2
    assert "no point lies between" in capsys.readouterr().err


@pytest.mark.slow
def test_standard_errors_match_the_scatter_of_repeated_fits(rng):
    rates = np.geomspace(0.1, 1000, 25)
    exact = vp.HerschelBulkley(5, 2, 0.5).shear_stress(rates)
    fits = [vp.fit(rates, exact * (1 + 0.02 * rng.normal(size=25))) for _ in range(60)]
    for name in fits[0].errors:
        scatter = np.std([getattr(fitted.fluid, name) for fitted in fits])
        assert np.mean([fitted.errors[name] for fitted in fits]) == pytest.approx(scatter, rel=0.3)


def test_a_parameter_that_the_data_leave_open_is_warned_of(rng, caplog):
    rates = np.geomspace(100, 1000, 10)
    fitted = vp.fit(rates, (0.1 + 2 * rates**0.7) * (1 + 0.02 * rng.normal(size=10)))
    assert "do not fix yield_stress" in caplog.text and "do not fix" in fitted._repr_html_()
    assert len(fitted.plot().lines) == 2


def test_real_measurements():
    default = Path(__file__).parents[3] / "shared/flowcurves"
    folder = Path(os.environ.get("VISCOPLASTIC_FLOWCURVES", default))
    if not (folder / "MANIFEST.tsv").exists():
        pytest.skip("needs third-party measurements: set VISCOPLASTIC_FLOWCURVES to their folder")
    counts = {"anton*": 11, "carbopol_gly*": 3, "drilling*": 385, "fann*": 3, "emulsion*": 1}
    for pattern, count in counts.items():
        curves = vp.read_flow_curves(next(folder.glob(pattern)))
        assert len(curves) == count
    fluid = vp.fit(curves[0].shear_rate, curves[0].shear_stress).fluid
    assert list(vars(fluid).values()) == pytest.approx([3.186295, 2.562815, 0.539288], rel=1e-4)


def test_a_tabulated_curve_flows_like_its_law(caplog):
    law, rates = vp.HerschelBulkley(2, 1.3, 0.4), np.geomspace(1e-2, 1e2, 9)
    table = vp.Tabulated(rates[::-1], law.shear_stress(rates[::-1]))
    problem, exact = channel(law, 5, 16)
    solution = vp.solve(vp.Problem(problem.mesh, table, problem.boundary), degree=1)
    assert solution.flow_rate("right") == pytest.approx(exact, rel=5e-4) and not caplog.text
    for gradient, words in ((30, "above"), (2.2, "below")):
        assert (
            words in vp.solve(channel(table, gradient, 32)[0], degree=1).notes[0]
            and words in caplog.text
        )


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_table_rises_and_solves(seed):
    rng, rates = np.random.default_rng(seed), np.geomspace(1e-3, 1e3, 80)
    table = vp.Tabulated(rates, (10 + 2 * rates**0.5) * (1 + 0.02 * seed * rng.normal(size=80)))
    assert (np.diff(table.shear_stress(np.geomspace(1e-6, 1e6, 999))) >= 0).all()
    problem, exact = channel(table, 30, 24)
    assert vp.solve(problem, degree=1).flow_rate("right") == pytest.approx(exact, rel=5e-3)
    assert vp.solve(channel(table, 11, 24)[0], degree=1).iterations <= 60


def test_the_fit_command_prints_a_table_for_a_case(tmp_path, capsys):
    rows = [
        f"{name},{r},{t + 2 * r}" for name, t in (("a", 1), ('"b\n[x]"', 7)) for r in (1, 2, 5, 9)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["sample,rate (1/s),stress (Pa)", *rows]))
    for extra, tau in (([], 1), (["--sample", "2", "--plot", str(tmp_path / "a.png")], 7)):
        assert main(["fit", str(tmp_path / "a.csv"), "--law", "Bingham", *extra]) == 0
        assert read_fluid(parse_toml(capsys.readouterr().out)["fluid"]) == vp.Bingham(tau, 2)
    assert (tmp_path / "a.png").exists()
    named = read_fluid({"file": "a.csv", "sample": "a"}, tmp_path)
    assert named.shear_stress(5) == pytest.approx(11)
    with pytest.raises(ValueError, match="2 curves: choose a sample"):
        read_fluid("a.csv", tmp_path)
