"""Real files, read as they are. These run where BROADSTREET_DATA names their folder."""

import pytest
from typer.testing import CliRunner

from broadstreet._cli import app

COUNTS = {
    "listcontacts_2009_07_15.txt": "17,298 rows, 410 people",
    "out.sociopatterns-infectious": "17,298 rows, 410 people",
    "sexual_contacts.dat": "50,632 rows, 16,730 people, from 0 to 2232",
    "Contacts_Hospital.csv": "32,424 rows, 75 people",
    "sp_data_school_day_1_g.gexf": "5,899 rows, 236 people",
    "mers_korea_2015_linelist.csv": "135 onset and 27 case",
    "mers_korea_2015_contacts.csv": "98 rows",
    "smallpox_abakaliki_1967.csv": "32 rows, 32 people",
    "godata/cases_clean.csv": "56 rows, 56 people",
    "godata/contacts_clean.csv": "66 rows, 66 people",
    "godata/relationships_clean.csv": "100 rows",
    "linelist_raw.xlsx": "6,611 rows, 5,888 people and 130 with no id",
}


@pytest.mark.parametrize("name", COUNTS)
def test_counts(data, name):
    assert COUNTS[name] in CliRunner().invoke(app, ["check", str(data / name)]).stdout
