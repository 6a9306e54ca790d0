import popray
from benchmarks.routing_engines import compare


def test_the_flow_and_an_lp_agree_on_a_generated_instance(capsys):
    assert compare("small", popray.generate(4, family="tight", periods=5), ["highs"])
    assert "highs" in capsys.readouterr().out
