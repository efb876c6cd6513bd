"""Dagster's own storage."""

import dagster as dg

from ihc_dagster.resources.instance import open_instance


def test_init_makes_the_folder_that_a_daemon_needs(ihc, home):
    ihc("init", "t")
    assert "IHC_DAGSTER_URL" in (home.path / "dagster/dagster.yaml").read_text()


def test_its_tables_are_migrated_once_after_its_version_changed(home, database, monkeypatch):
    upgrades, upgrade = [], dg.DagsterInstance.upgrade
    monkeypatch.setattr(dg.DagsterInstance, "upgrade", lambda instance: upgrades.append(upgrade(instance)))

    def opened():
        with open_instance(home, database) as instance:
            assert instance.get_runs() == []
        return len(upgrades)

    assert opened() == 0
    (home.path / "dagster/version").write_text("1.13.0")
    assert [opened(), opened()] == [1, 1]
