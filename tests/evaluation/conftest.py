import pytest


@pytest.fixture
def few_resamples(monkeypatch):
    monkeypatch.setattr("factory.evaluation.agreement.RESAMPLES", 10)
