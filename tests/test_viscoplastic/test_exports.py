"""Files of several steps, raw readings and workbooks, as instruments and people write them."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlwt

import viscoplastic as vp
from viscoplastic.cases.fluid_table import read_fluid
from viscoplastic.cases.tomlfile import parse_toml
from viscoplastic.cli import main

FOLDER = Path(__file__).parents[1] / "data/curves"
EXPECTED = list(csv.DictReader((FOLDER / "EXPECTED.tsv").read_text().splitlines(), delimiter="\t"))
RATES = [0.5, 2, 8, 25, 80, 250]
UP, DOWN = [11 + rate / 4 for rate in RATES], [7 + rate / 4 for rate in RATES]


def lines(pattern, stresses=UP, rates=RATES):
    """A line for each point: {n} is its number, {r} its rate, {s} its stress, {v} its viscosity."""
    points = enumerate(zip(rates, stresses, strict=True), 1)
    return "".join(pattern.format(n=n, r=r, s=s, v=s / r) + "\n" for n, (r, s) in points)


def down(pattern):
    return lines(pattern, DOWN[::-1], RATES[::-1])


def hold(pattern):
    """A pre-shear at 100 1/s, which takes two points to get there."""
    return lines(pattern, [90, 61, 50, 48, 47, 46, 45, 45], [3, 70, 99, 100, 100.1, 100, 100, 100])


def trios(name, headings="Stress,Shear rate,Viscosity\nPa,1/s,Pa.s", points=None):
    return f"\n[step]\n{name}\n{headings}\n{points or lines('{s},{r},{v}')}"


PLAIN = "Shear rate (1/s),Shear stress (Pa)\n"
SETTINGS = (
    "Filename,gel\nSample name,gel A\nProcedure name,Peak hold\n,Flow sweep\n[Geometry]\n"
    "Gap,1000 µm\nStress constant,79577.5 Pa/N.m\nEnd effect factor,1\nLimits,1,50\n"
)
TRIOS = (
    SETTINGS
    + trios("Peak hold - 1", points=hold("{s},{r},{v}"))
    + trios("Flow sweep - 2")
    + trios("Temperature ramp - 3", points=lines("{s},10,{v}"))
    + trios("Flow sweep - 4", points=down("{s},{r},{v}"))
    + trios("Creep - 5", points=lines("20,{r},{v}"))
)
COMPASS = (
    "Interval and data points:\t{}\t6\nInterval data:\tPoint No.\tShear Rate\tShear Stress\t{}\n"
    "\t\t\t\t\n\t\t[1/s]\t[Pa]\t[Pa]\n"
)
# Each file -> the names of its curves. The first has the stresses UP, and any second DOWN.
READ = {
    "trios": (TRIOS, ["Flow sweep - 2", "Flow sweep - 4"]),
    "trios padded by a spreadsheet": (
        "".join(line + "," * (5 - line.count(",")) + "\n" for line in TRIOS.splitlines()),
        ["Flow sweep - 2", "Flow sweep - 4"],
    ),
    "renamed steps": (
        trios("Mixing", points=hold("{s},{r},{v}"))
        + trios("Up")
        + trios("Other", "Foo,Bar,Baz", lines("{n},{r},{s}"))
        + trios("Loaded", points=lines("20,{r},{v}"))
        + trios("LVE", "Stress,Shear rate,G',G''\nPa,1/s,Pa,Pa", lines("{s},{r},140,12"))
        + trios("Down", "Shear rate,Viscosity\n1/s,Pa.s", down("{r},{v}")),
        ["Up", "Down"],
    ),
    "an empty step": (
        trios("Flow sweep - 1")
        + trios("Flow sweep - 2", points="\n")
        + trios("Axial - 3", "Foo,Bar,Baz", lines("{n},{r},{s}")),
        ["Flow sweep - 1"],
    ),
    "a second table with other headings": (
        PLAIN + lines("{r},{s}") + "Temperature,Torque\n" + lines("{n},{s}"),
        ["a"],
    ),
    "rheocompass": (
        "Test:\tgel\n\nResult:\tcurve 1\n\n"
        + (COMPASS.format(1, "Normal Stress") + hold("\t{n}\t{r}\t{s}\t1"))
        + (COMPASS.format(2, "Normal Stress") + lines("\t{n}\t{r}\t{s}\t1"))
        + (COMPASS.format(3, "Storage Modulus") + lines("\t{n}\t{r}\t{s}\t140"))
        + (COMPASS.format(4, "Normal Stress") + down("\t{n}\t{r}\t{s}\t1")),
        ["gel, interval 2", "gel, interval 4"],
    ),
    "rheoplus": (
        "Data Series Information\nName:\t\t\tgel 1\nNumber of Intervals:\t\t\t1\n\n"
        "Interval:\t\t\t1\nNumber of Data Points:\t\t\t6\n\nMeasuring Profile:\n"
        "  Shear Rate\t\t\td(gamma)/dt = 0.5 ... 250 1/s log\n\n"
        "Meas. Pts.\tShear Rate\tShear Stress\tViscosity\tSpeed\tTorque\tStatus\n"
        "\t[1/s]\t[Pa]\t[Pa·s]\t[1/min]\t[µNm]\t[]\n"
        + lines("{n}\t{r}\t{s}\t{v}\t{n}\t9\tDy_auto"),
        ["gel 1"],
    ),
    "rheowin": (
        "C:\\data\\gel.rwd\nCompany / Operator: - / -\n\n"
        ";GP in 1/s;Tau in Pa;G' in Pa;f in Hz;Om in 1/min;t_seg in s;\n"
        + (
            lines("1|{n}; ;0.07; ; ; ;{n};")
            + hold("2|{n};{r};{s}; ; ;3;{n};")
            + lines("3|{n};{r};{s}; ; ;{n};{n};")
            + lines("4|{n};{r};{s};140;1; ;{n};")
            + down("5|{n};{r};{s}; ; ;{n};{n};")
        ).replace(".", ","),
        ["segment 3", "segment 5"],
    ),
    "kinexus": (
        "Action Name;Time (action)(s);Shear stress(Pa);Shear rate(s-¹);Complex shear stress(Pa)\n"
        + hold("Pre Shear;{n};{s};{r};")
        + lines("Table of rates;{n};{s};{r};")
        + down("Table of rates;{n};{s};{r};")
        + lines("Oscillation;{n};;;{s}"),
        ["Table of rates, segment 1", "Table of rates, segment 2"],
    ),
    "rheocalc": (
        "Step,Point,Viscosity (Pa.s),Speed (RPM),Torque (%),Shear Rate (1/s),Spindle\n"
        + lines("{n},1,{v},{n},40,{r},SC4-21"),
        ["a"],
    ),
    "a column of segments": (
        "Segment," + PLAIN + lines("1,{r},{s}") + down("2,{r},{s}"),
        ["Segment 1", "Segment 2"],
    ),
    "a blank line": (PLAIN + lines("{r},{s}") + "\n" + down("{r},{s}"), ["segment 1", "segment 2"]),
    "titles under one header": (
        "Sample:,gel\nUp\n" + PLAIN + lines("{r},{s}") + "\nDown\n" + down("{r},{s}"),
        ["Up", "Down"],
    ),
    "names over pairs": (
        "Gel A,,,Gel B,\nrate (1/s),stress (Pa),,rate (1/s),stress (Pa)\n"
        + "".join(f"{r},{a},,{r},{b}\n" for r, a, b in zip(RATES, UP, DOWN, strict=True)),
        ["Gel A", "Gel B"],
    ),
    "names under a merged heading": (
        PLAIN.replace("\n", ",\n,Gel A,Gel B\n")
        + "".join(f"{r},{a},{b}\n" for r, a, b in zip(RATES, UP, DOWN, strict=True)),
        ["Gel A", "Gel B"],
    ),
    "interleaved temperatures": (
        "T (°C),"
        + PLAIN
        + "".join(f"20,{r},{a}\n40,{r},{b}\n" for r, a, b in zip(RATES, UP, DOWN, strict=True)),
        ["T (°C) 20", "T (°C) 40"],
    ),
    "across the page": (
        "".join(
            ",".join(map(str, [name, *values])) + "\n"
            for name, values in (("Shear rate (1/s)", RATES), ("Stress (Pa)", UP))
        ),
        ["a"],
    ),
    "a pre-shear with no mark": (PLAIN + "100,50\n" * 9 + lines("{r},{s}"), ["a"]),
    "a rest between sweeps": (
        trios("Up")
        + trios("Rest", points=lines("{s},{r},1", UP, [2e-4, -1e-4, 5e-4, -3e-4, 1e-4, -2e-4]))
        + trios("Down", points=down("{s},{r},{v}")),
        ["Up", "Down"],
    ),
    "a point in a comment": (PLAIN + lines("{r},{s}").replace("\n8", "\n# 4,99\n8"), ["a"]),
    "numbered samples": (
        "Sample," + PLAIN + lines("#1,{r},{s}") + lines("Std2,{r},{s}", DOWN),
        ["#1", "Std2"],
    ),
    "another test with no headings": (
        PLAIN + lines("{r},{s}") + "\nAmplitude sweep\n" + lines("{n},{s}"),
        ["a"],
    ),
    "a temperature ramp with no headings": (
        PLAIN + lines("{r},{s}") + "\nTemperature ramp\n" + lines("{n},{s}"),
        ["a"],
    ),
    "an oscillation with no moduli": (
        trios("Up")
        + trios("LVE", "Stress,Shear rate,Complex viscosity\nPa,1/s,Pa.s", lines("{s},{r},{v}")),
        ["Up"],
    ),
    "numbers among the next headings": (
        PLAIN + lines("{r},{s}") + "Time (s),25\n" + lines("{n},{s}"),
        ["a"],
    ),
    "a hold at each rate": (
        "".join(
            trios(f"Peak hold - {n}", points=f"99,{r},1\n{s},{r},1\n{s},{r},1\n")
            for n, (r, s) in enumerate(zip(RATES, UP, strict=True), 1)
        ),
        ["a"],
    ),
    "logarithms with a base": (
        "log10(shear rate [1/s]),ln(τ/Pa)\n" + lines("{r},{s}", np.log(UP), np.log10(RATES)),
        ["a"],
    ),
    "the results of a fit below": (
        "No.," + PLAIN + lines("{n},{r},{s}") + "\nModel,Yield stress (Pa),K\nBingham,11,0.25\n",
        ["a"],
    ),
}
# Headings over the rate, the stress and a third column
BESIDE = [
    "Shear rate (1/s),Shear stress (Pa),Frequency (Hz)",
    "Shear rate (1/s),Shear stress (Pa),Angular frequency (1/s)",
    "Shear rate (1/s),Stress (Pa),Oscillation strain rate (1/s)",
    "Shear rate (1/s),Stress (Pa),Oscillation stress (Pa)",
    "Shear rate (1/s),Stress (Pa),Target shear rate (1/s)",
    "Shear rate (1/s),Stress (Pa),Ramp rate (°C/min)",
    "Shear rate (1/s),Stress (Pa),Stress (lbf/100ft²)",
    "Shear rate (1/s),Stress (Pa),log stress",
    "Shear rate (1/s),Gel stress (Pa),Substrate (1/s)",
    "Scherrate [1/s],Schubspannung [Pa],Drehzahl [1/min]",
    "Vitesse de cisaillement (s-1),Contrainte (Pa),Vitesse de rotation (tr/min)",
    "ɣ̇ in 1/s,τ in Pa,Ω in 1/min",
    "D [1/s],Tau [Pa],n [1/s]",
    "shearRate,shearStress,N1 (Pa)",
    "Shear rate (1/s),Stress (Pa),Stress SE (Pa)",
    "Velocidad de deformación (1/s),Esfuerzo (Pa),Velocidad (rpm)",
    "Velocità di taglio [1/s],Tensione [Pa],Velocità [rpm]",
    "Deformationsgeschwindigkeit [1/s],Spannung [Pa],Druck [Pa]",
    "Скорость сдвига (1/с),Напряжение сдвига (Па),Время (с)",
    r"$\dot{\gamma}$ (s$^{-1}$),$\tau$ (Pa),$N_1$ (Pa)",
]
REFUSED = {
    "Speed (1/s),Stress (Pa)": "speed",
    "n in 1/min,Tau in Pa": "speed",
    "Ω [rad/s],Tau [Pa]": "speed",
    "Drehzahl [1/min],Moment [mNm]": "torque",
    "N (rps),M (mN.m)": "torque",
    "Shear rate (1/s),Torque (%)": "torque",
    "Shear rate (1/s),Dial reading": "instrument",
    "RPM,Dial": "instrument",
    "RPM,Base mud": "dial",
    "Rotation rate (1/s),Stress (Pa)": "speed",
    "Rot. rate (1/s),Stress (Pa)": "speed",
    "Vane rate (1/min),Stress (Pa)": "speed",
    "Revolution rate (1/s),Stress (Pa)": "speed",
    "Gamma in %,Tau in Pa": "no shear rate",
    "RPM,Viscosity (cP)": "instrument",
    "Log(rate),Log(stress)": "logarithm",
    "rate (1/s),logstress (Pa)": "logarithm",
    "log_shear_rate,log_viscosity": "logarithm",
    "sqrt shear rate,sqrt stress": "no shear rate",
    "Frequency (Hz),Complex viscosity (Pa.s)": "oscillation",
    "ω (rad/s),|η*| (Pa.s)": "oscillation",
    "Time (s),Stress (Pa)": "no shear rate",
    "Strain (%),Stress (Pa)": "no shear rate",
    "Temperature,Viscosity": "no shear rate",
    "Flow rate (1/s),Pressure (Pa)": "no shear rate",
    "Shear rate (1/s),Normal stress (Pa)": "no shear stress",
    "Shear rate (1/s),Stress x1000 (Pa)": "no shear stress",
    "Shear rate (1/s),Stress (10^3 Pa)": "unknown",
    "Shear rate (1/s),Viscosity (cSt)": "unknown",
    "Shear rate (1/s),Viscosity (Pa)": "unknown",
    "x,y": "rate_column",
    "# speed and torque": "rate_column",
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        return vp.read_flow_curves(tmp_path / "a.csv", **options)

    return read


def assert_up_and_down(curves, names):
    assert [curve.name for curve in curves] == names
    for curve, stresses in zip(curves, (UP, DOWN), strict=False):
        assert sorted(curve.shear_rate) == pytest.approx(RATES)
        assert sorted(curve.shear_stress) == pytest.approx(stresses)


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
def test_the_sample_files(row):
    if row["curves"] == "0" or row["word"] == "logarithm":
        with pytest.raises(ValueError, match=f": it .*{row['word']}"):
            vp.read_flow_curves(FOLDER / row["file"])
        return
    curves = vp.read_flow_curves(FOLDER / row["file"])
    rate, stress = curves[0].shear_rate, curves[0].shear_stress
    expected = [float(row[key]) for key in ("curves", "points", "first_rate", "last_stress")]
    assert [len(curves), len(rate), rate.min(), stress.max()] == pytest.approx(expected)


@pytest.mark.parametrize("name", READ)
def test_each_step_is_read_under_its_own_headings(read, name):
    text, names = READ[name]
    assert_up_and_down(read(text), names)


@pytest.mark.parametrize("headings", BESIDE)
def test_a_rate_and_a_stress_beside_their_like(read, headings):
    assert_up_and_down(read(headings + "\n" + lines("{r},{s},{n}")), ["a"])


@pytest.mark.parametrize("headings", REFUSED)
def test_what_is_no_rate_or_stress_is_refused_by_name(read, headings):
    with pytest.raises(ValueError, match=REFUSED[headings]):
        read(headings + "\n" + lines("{r},{s}"))


def test_raw_readings_with_their_constants(read):
    [curve] = read("Speed (rev/s),Torque (Nm)\n1,2\n3,4\n", rate_unit=10, stress_unit=100)
    assert (curve.shear_rate.tolist(), curve.shear_stress.tolist()) == ([10, 30], [200, 400])
    [curve] = vp.read_flow_curves(FOLDER / "spindle_dial.csv", rate_unit=0.2)
    assert curve.shear_stress[0] == pytest.approx(22 * 0.2)


@pytest.mark.parametrize(
    "text",
    [
        "Speed (rpm),Mud 1,Mud 2\n600,60,70\n300,40,50\n3,5,6\n",
        "Well 7\nReading,Mud 1,Mud 2\nθ600,60,70\nθ300,40,50\nθ3,5,6\nPV,20,20\n",
        "Mud,Density,R600,R300,R3,PV\nMud 1,1.2,60,40,5,20\nMud 2,1.3,70,50,6,20\n",
    ],
)
def test_mud_reports(read, text):
    first, second = read(text)
    assert (first.name, second.name) == ("Mud 1", "Mud 2")
    assert second.shear_rate == pytest.approx([1021.4, 510.7, 5.107], rel=1e-4)
    assert second.shear_stress == pytest.approx(0.5107 * np.array([70, 50, 6]))


def test_a_dial_is_held_against_the_viscosities_beside_it(read):
    text = "RPM,Dial,Viscosity (cP)\n600,60,{}\n300,40,{}\n"
    assert read(text.format(30, 40))[0].shear_stress[0] == pytest.approx(30.64, rel=1e-3)
    with pytest.raises(ValueError, match="not that of a standard Fann"):
        read(text.format(6, 8))


@pytest.mark.parametrize("first", [",9", "ca. 0.1,9", "0.1,", "#N/A,9"])
def test_a_faulty_first_point_is_no_title(read, first):
    [curve] = read(f"{PLAIN}{first}\n" + lines("{r},{s}"))
    assert len(curve.shear_rate) == 6 and curve.dropped[0].startswith("line 2")


def test_whatever_is_left_out_or_in_doubt_is_told(read, caplog):
    read(TRIOS)
    assert all(name in caplog.text for name in ("Peak hold - 1", "ramp - 3", "Creep - 5"))
    assert caplog.text.count("left out") == 3
    read(PLAIN + lines("{r},{s}") + down("{r},{s}"))
    assert "sweeps up and down" in caplog.text
    read("rate (1/s),stress (Pa),viscosity (cP)\n" + lines("{r},{s},{v}"))
    assert "0.001 times the stress over the rate" in caplog.text
    with pytest.raises(ValueError, match="stays at one shear rate, 100"):
        read(PLAIN + hold("{r},{s}"))


def test_the_fit_command_lists_all_and_picks_a_sweep(read, tmp_path, capsys):
    ramp, short = lines("{s},{r},{v}", DOWN), lines("{s},{r},{v}", [9, 10, 11], [1, 1.5, 2])
    read(trios("Pre-shear ramp", points=ramp) + trios("Check", points=short) + TRIOS)
    assert main(["fit", str(tmp_path / "a.csv"), "--law", "bingham"]) == 0
    said = capsys.readouterr().out
    assert read_fluid(parse_toml(said)["fluid"]) == vp.Bingham(11, 0.25)
    for words in ("1. 'Pre-shear ramp'", "4. 'Flow sweep - 4'", "left out 'Peak hold - 1'"):
        assert words in said


def write_workbook(path, sheets):
    book = xlwt.Workbook() if path.suffix == ".xls" else openpyxl.Workbook()
    for name, text in sheets.items():
        sheet = book.add_sheet(name) if path.suffix == ".xls" else book.create_sheet(name)
        for i, line in enumerate(text.splitlines()):
            for j, cell in enumerate(line.split(",")):
                value = float(cell) if cell.replace(".", "").isdecimal() else cell
                if path.suffix == ".xls":
                    sheet.write(i + 1, j + 1, value)
                else:
                    sheet.cell(i + 1, j + 1, value)
    book.save(path)


@pytest.mark.parametrize("suffix", [".xls", ".xlsx"])
def test_workbooks(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    steps = {step.split("\n")[0]: step for step in TRIOS.split("[step]\n")[1:]}
    write_workbook(path, {"Details": SETTINGS, **steps})
    assert_up_and_down(vp.read_flow_curves(path), ["Flow sweep - 2", "Flow sweep - 4"])
    write_workbook(path, {"Fresh": PLAIN + lines("{r},{s}"), "Aged": PLAIN + down("{r},{s}")})
    assert_up_and_down(vp.read_flow_curves(path), ["Fresh", "Aged"])
    write_workbook(path, {"Sheet1": PLAIN + "500,750\n900,1.125\n"})
    assert vp.read_flow_curves(path)[0].shear_stress.tolist() == [750, 1.125]
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(ValueError, match="cannot be opened as a workbook"):
        vp.read_flow_curves(path)
    path.write_text(TRIOS.replace(",", "\t"), "utf-8")
    assert_up_and_down(vp.read_flow_curves(path), ["Flow sweep - 2", "Flow sweep - 4"])


@pytest.mark.parametrize(
    ("between", "words"), [("", "starts over"), ("\nAged\n", "taking those of the one above")]
)
def test_a_second_sweep_with_no_headings_is_told_of(read, caplog, between, words):
    read(PLAIN + lines("{r},{s}") + between + lines("{r},{s}", DOWN))
    assert words in caplog.text


def test_the_size_of_a_columns_unit_may_have_a_unit_in_a_case_file(tmp_path):
    (tmp_path / "a.csv").write_text("Speed (rpm),Torque (%)\n" + lines("{r},{s}"))
    sizes = {"rate_unit": "120 1/min", "stress_unit": "5 dyn/cm²"}
    fluid = read_fluid({"file": "a.csv", "law": "bingham"} | sizes, tmp_path)
    assert (fluid.yield_stress, fluid.viscosity) == pytest.approx((5.5, 1 / 16))
