"""The cells of the two notebooks, run in this process on small models with known answers."""

import warnings

import matplotlib as mpl
import nbformat
import numpy as np
import pytest

import relbench as rb
from relbench import systems
from relbench.workbench._catalogue import bundled
from relbench.workbench._studies import _plant_wording as words
from relbench.workbench._studies._plant_findings import Findings, simulated_life
from relbench.workbench._studies._plant_sections import service_intervals


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a study. It gives what was said, on one line, and the notebook's variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.showwarning", warnings.showwarning)

    def run(name, texts, **parameters):
        for file, text in texts.items():
            (tmp_path / file).write_text(text.replace(" / ", "\n"), encoding="utf-8")
        variables = {}
        with mpl.rc_context():
            for cell in nbformat.read(bundled()[name].path, 4).cells:
                if cell.cell_type == "code":
                    exec(cell.source, variables)  # noqa: S102
                if "parameters" in cell.metadata.get("tags", []):
                    variables.update(parameters)
        return " ".join(capsys.readouterr().out.split()), variables

    return run


def test_a_spreadsheet_gets_its_answer_in_yearly_terms(run):
    text = "Tag,Description,MTBF (days),MTTR (days) / P-1,Feed pump,99,1"
    said, _ = run("system_model", {"a.csv": text}, file="a.csv", horizon=36500, runs=300)
    assert "it is down 87.6 hours a year, with 3.65 failures a year" in said
    assert "The weakest component is P-1 (Feed pump)" in said
    assert "(MTTF) is 99 days" in said
    assert f"without a system failure is {np.exp(-365 / 99):.1%}" in said
    assert "300 simulated histories agree" in said


def test_a_tested_system_leads_with_its_pfd(run):
    text = "Tag,Failure rate (per h),MTTR (h),Test every (years) / PT-1,1e-6,0,1"
    said, variables = run("system_model", {"a.csv": text}, file="a.csv", runs=0)
    exposure = 1e-6 * 8760
    pfd = 1 + np.expm1(-exposure) / exposure
    assert f"(PFDavg) over 87,600 h (10 years) is {pfd:.3g}, in the band of SIL 2" in said
    assert variables["simulated"] is None


def test_a_plant_without_an_exact_route_is_simulated(run):
    text = (
        "Tag,Block,Standby,Beta,Eta,MTTR,Crew,Stock,Lead time,Shutdown every,Shutdown duration / "
        "a,pumps,,2,100,10,fitter,0,30,1000,10 / b,pumps,cold,2,100,10,fitter,,,,"
    )
    said, _ = run("system_model", {"a.csv": text}, file="a.csv", runs=500)
    for part in ("There is no second route", "waiting for a spare", "stock-outs", "Planned work"):
        assert part in said
    with pytest.raises(rb.InputError, match="runs is 0, but this model needs a simulation"):
        run("system_model", {}, file="a.csv", runs=0)


def test_routes_that_disagree_are_reported():
    def pump(mttr):
        return systems.System("a", {"a": systems.Component(mtbf=100, mttr=mttr)})

    simulated = systems.simulate(pump(11), [1000], runs=5000, seed=1)
    found = Findings(pump(10), systems.availability(pump(10), [1000]), simulated)
    assert "do not agree" in words.route(found)
    assert "mean unavailability" in words.disagreements(found)[0]


def test_the_simulated_mttf_matches_the_closed_form():
    pair = systems.System("a | b", dict.fromkeys("ab", systems.Component(mtbf=100, mttr=10)))
    life = simulated_life(systems.simulate(pair, np.linspace(0, 8000, 1001), runs=4000, seed=1))
    truth = (3 * 0.01 + 0.1) / (2 * 0.01**2)
    assert abs(life - truth) < 2 * (life.high - life) < 0.1 * truth
    assert simulated_life(systems.simulate(pair, [500], runs=100, seed=1)) is None


def test_downtime_is_charged_to_the_service_of_a_single_point_of_failure():
    life = rb.Weibull(shape=2, scale=1000)
    upkeep = {"service": {"every": 500, "duration": 1}, "costs": {"repair": 300, "service": 100}}
    parts = dict.fromkeys("abc", systems.Component(life, mttr=10, **upkeep))
    plant = systems.System("a & (b | c)", parts, downtime_cost=50, repair_effect="minimal")
    table, _ = service_intervals(plant)

    # With minimal repair and a shape of 2, the best interval is the scale times √(cost ratio).
    expected = 1000 * np.sqrt([150 / 800, 1 / 3, 1 / 3])
    assert table["best by age"].tolist() == pytest.approx(expected, rel=1e-4)


def test_options_share_one_period(run):
    texts = {
        "old.csv": "Tag,MTBF (h),MTTR (h) / a,990,10",
        "new.csv": "Tag,MTBF (days),MTTR (days) / a,199.9,0.1",
    }
    said, _ = run("design_options", texts, files=list(texts))
    assert "Over 87,600 h (10 years), “new” has the least downtime: 4.38 hours a year" in said
    assert "lowers the downtime by 83.2 hours a year." in said
    with pytest.raises(rb.InputError, match="two or more"):
        run("design_options", {}, files=["old.csv"])


def test_a_simulation_without_failures_claims_only_a_bound():
    plant = systems.System("a", {"a": systems.Component(rb.Fixed(1000), mttr=1)})
    found = Findings(plant, None, systems.simulate(plant, [10], runs=500, seed=1))
    assert f"available over {1 + np.log(0.025) / 500:.2%}" in words.availability(found)


def test_a_plant_that_fails_early_gets_whole_years_and_no_spent_columns(run):
    rows = " / ".join(f"p{number},14000,10" for number in range(45))
    text = f"Tag,MTBF (h),MTTR (h) / {rows}"
    said, _ = run("system_model", {"a.csv": text}, file="a.csv", runs=200)
    assert "Over its first 26,280 h (3 years)" in said
    assert "reliability without repair" not in said
    assert "Of 45 components it shows the " in said


def test_a_short_period_is_not_scaled_to_a_year(run):
    text = "Tag,MTBF (h),MTTR (h),Crew / a,100,10,fitter / b,100,10,fitter"
    said, _ = run("system_model", {"a.csv": text}, file="a.csv", horizon=800, runs=200)
    assert "h in the period" in said
    assert "hours a year" not in said
