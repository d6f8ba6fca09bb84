"""What was read is shared between cases, so nothing may edit it. Its notes say whether they are routine."""

import pickle
from dataclasses import replace

import pytest
from exports import blood, daily, load

from carechain.io.reading.changes import with_changes
from carechain.io.reading.contents import read_case
from carechain.io.writing.cases import case_frames, save_case


@pytest.mark.parametrize("name", ["lots-by-date", "partial-last-day"])
def test_no_use_of_the_contents_changes_them(tmp_path, name):
    case = load(name)
    schema = case.schema
    contents = read_case(case.save(tmp_path / "case"), schema, {})
    before = pickle.loads(pickle.dumps(contents))
    for changes in ({"note": "Mine."}, {"demand": case.demand}, {"start_date": case.calendar.label(2)}):
        with_changes(contents, schema, changes)
    contents.at_start_of(2, schema)
    case_frames(contents, schema)
    save_case(contents, schema, tmp_path / "again", overwrite=False)
    # A copy of a set can list its members in another order.
    assert contents.dated == before.dated
    assert repr(contents) == repr(replace(before, dated=contents.dated))
    assert all(frame.equals(before.tables[table]) for table, frame in contents.tables.items())


def test_a_users_own_words_do_not_decide_whether_a_note_is_routine(tmp_path):
    log = daily("date,site,units,left out", "{date},North,2,", "2027-01-08", 3)
    case = load(blood(tmp_path, log))
    assert "In demand, the column 'left out' was ignored." in case._routine_notes
    later = case.replace(start_date="2027-01-09")
    assert [note for note in later.notes if "before the start" in note and note not in later._routine_notes]
