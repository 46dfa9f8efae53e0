from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from factory.basics.errors import UsageError
from factory.recipes import Recipe, load_recipe
from factory.recipes.variants import variants
from tests.support import SMALL_RECIPE

CHAIN = '[[chains]]\nsteps = [{ distortion = "blur" }]\n'
DRAWN = CHAIN + "draws = 2\n"


def chains(chosen):
    return Counter(">".join(name for name, _ in steps) for steps in chosen)


def test_the_default_recipe_is_the_papers_table():
    pairs = ["blur>jpeg", "blur>noise", "jpeg>jpeg", "noise>jpeg", "noise>jp2k"]
    expected = dict.fromkeys(["blur", "jpeg", "noise"], 11) | dict.fromkeys(pairs, 187)
    assert chains(variants(load_recipe("exploration2"), "a")) == expected


@given(st.integers(1, 1100), st.text(max_size=3))
def test_a_sample_has_its_size_and_is_spread(count, reference):
    chosen = variants(load_recipe("exploration2", sample=count), reference)
    assert len(set(chosen)) == len(chosen) == min(count, 968)
    assert len(chains(chosen)) == min(count, 8)
    last_levels = [steps[1][1] for steps in chosen if steps[1:] and steps[1][0] == "jp2k"]
    assert count < 32 or (min(last_levels) <= 6 and max(last_levels) >= 12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sead = 1\n" + CHAIN, "sead: unknown key; choose from name, seed"),
        (CHAIN.replace("blur", "blurr"), r"chains\[1\].steps\[1\].distortion: .* from noise, blur"),
        (
            CHAIN.replace("distortion", "kind"),
            r"steps\[1\].kind: unknown key; choose from distortion",
        ),
        (CHAIN.replace("}", ', levels = "1-18" }'), "no level 18; choose from 1 to 17"),
        (CHAIN.replace("}", ', levels = "few" }'), r"levels: 'few' is not a range"),
        (CHAIN.replace("}", ", chance = 0.5 }"), "needs `draws`"),
        (CHAIN + "[splits]\ntrain = 0.9", "splits: .* add up to 1, not 1.3"),
        (CHAIN + '[fusion]\nmetrics = ["x"]', "fusion.metrics: unknown metric 'x'"),
        (CHAIN.replace("}", ", range = [1, 2] }"), "needs `draws`"),
        (DRAWN.replace("}", ", range = 2 }"), "range: 2 is not a pair"),
        (DRAWN.replace("}", ", range = [1, 2], levels = 3 }"), "not both"),
        (DRAWN.replace("}", ", range = [1, 99] }"), "parameters of blur run from 0 to 64"),
        (DRAWN.replace("}", ", range = [0.01, 0.02] }"), "no parameter in so narrow a range"),
        (CHAIN + '[fusion]\nrule = "consensus"\nmetrics = "dss"', "always fuses haarpsi"),
        (CHAIN + '[fusion]\nrule = "consensus"\nversion = 9', "version 9 is unknown"),
        ("targets = [50, 60]\n" + CHAIN, "targets: each"),
        ("max_side = 100\n" + CHAIN, "max_side: .* 176"),
        ("max_side = 100", "max_side: it must be at least 176"),
        ("seed = ", "not valid TOML"),
    ],
)
def test_a_mistake_is_named_with_its_key(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(UsageError, match=f"mine.toml: .*{message}"):
        load_recipe(str(tmp_path / "mine.toml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_recipe_saved_on_windows_is_the_same_recipe(tmp_path, recipe, encoding):
    (tmp_path / "saved.toml").write_bytes(SMALL_RECIPE.replace("\n", "\r\n").encode(encoding))
    assert load_recipe(str(tmp_path / "saved.toml")) == load_recipe(str(recipe))


@given(st.text(max_size=3))
def test_unlikely_steps_still_give_the_images_asked_for(reference):
    chain = {"draws": 3, "steps": [{"distortion": "blur", "chance": 0.001}]}
    assert len(variants(Recipe.model_validate({"chains": [chain]}), reference)) == 3


def test_keys_at_defaults_that_are_younger_than_the_format_are_not_written():
    stored = load_recipe("exploration2").model_dump()
    assert "tolerance" not in stored
    assert stored["splits"] == {"train": 0.6, "validation": 0.2, "test": 0.2}
    assert load_recipe("exploration2", tolerance=2).model_dump()["tolerance"] == 2
