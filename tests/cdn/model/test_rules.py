import popray
from popray.cdn.model.rules import ruled_cells
from tests.io.worked import FORMAT_2, write_worked


def test_a_content_with_a_rule_of_its_own_also_obeys_those_for_all(tmp_path):
    rules = "rule,server,content,first_period,last_period\nban,lisbon,,3,3\npin,lisbon,film,1,1\n"
    instance = popray.read_instance(write_worked(tmp_path, FORMAT_2, ("rules.csv", None, rules)))
    rule_set, ruled = ruled_cells(instance)
    assert ruled[rule_set, :, 1].tolist() == [[False, True, False, True], [False, False, False, True]]
