import numpy as np
import pytest
from scipy import stats

from factory.evaluation import significance
from factory.evaluation.agreement import bootstrap, measure
from factory.evaluation.comparison import weighted_averages

RNG = np.random.default_rng(0)
OPINIONS = RNG.uniform(0, 100, 120)
SCORES = np.log(OPINIONS + 5) + RNG.normal(0, 0.1, 120)


def test_the_mapping_straightens_a_curve_and_keeps_the_sign():
    right = measure(SCORES, OPINIONS)
    wrong = measure(-SCORES, OPINIONS)
    assert right.srcc == pytest.approx(stats.spearmanr(SCORES, OPINIONS).statistic)
    assert right.plcc > stats.pearsonr(SCORES, OPINIONS).statistic + 0.02
    assert right.mapping == "logistic"
    figures = right.srcc, right.plcc, right.krcc
    assert (-wrong.srcc, -wrong.plcc, -wrong.krcc) == pytest.approx(figures, abs=1e-3)


def test_constant_scores_have_no_correlation_and_fall_back_to_a_line():
    agreement = measure(np.ones(120), OPINIONS)
    assert np.isnan([agreement.srcc, agreement.plcc, agreement.krcc]).all()
    assert agreement.mapping == "line"


def test_copies_of_a_references_images_do_not_narrow_the_interval():
    contents = np.arange(120) // 10
    arrays = SCORES, measure(SCORES, OPINIONS).predicted, OPINIONS, contents
    interval, _ = bootstrap(*arrays)
    assert interval[0] < measure(SCORES, OPINIONS).srcc < interval[1]
    assert bootstrap(*(np.tile(array, 3) for array in arrays))[0] == pytest.approx(interval)


def test_the_f_test_turns_at_the_tables_critical_value():
    residuals = RNG.normal(size=31)  # F(30, 30) at 5% is 1.841
    assessments = [
        significance.f_test(residuals, residuals * ratio**0.5) for ratio in (1.85, 1.83, 1 / 1.85)
    ]
    assert assessments == ["1", "-", "0"]
    assert significance.kurtosis(residuals) == pytest.approx(
        stats.kurtosis(residuals, fisher=False)
    )
    assert not significance.looks_gaussian(np.append(residuals, 50))


def test_the_average_weighs_databases_by_size():
    records = [
        {"method": "m", "subset": subset, "n": n, "srcc": r, "plcc": r, "krcc": r}
        for subset, n, r in (("all", 100, 0.9), ("all", 300, -0.1), ("blur", 50, 1))
    ]
    (average,) = weighted_averages(records)
    assert (average["n"], average["srcc"]) == (400, pytest.approx(0.15))
