"""What has been released may grow, and may not change."""

from pathlib import Path

import pytest
from interface import current, pinned, still_binds

PINNED, NOW = pinned(), current()


def test_no_name_is_lost_and_each_is_pinned_and_in_the_reference():
    assert NOW["names"] == PINNED["names"]
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in NOW["names"] if f"`{name}`" not in reference] == []
    assert [command for command in NOW["flags"] if f"| `{command} " not in reference] == []


@pytest.mark.parametrize("name", PINNED["signatures"])
def test_old_calls_still_bind(name):
    assert still_binds(PINNED["signatures"][name], NOW["signatures"][name])


@pytest.mark.parametrize("group", ["flags", "catalog"])
def test_no_flag_or_catalog_name_is_lost(group):
    for name, words in PINNED[group].items():
        assert set(words.split()) <= set(NOW[group][name].split()), name
    assert set(NOW["flags"]) == set(PINNED["json"])
