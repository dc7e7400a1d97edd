from tests.cluster.drill import Drill
from tests.service.rig import prices, saved_monitor


def test_three_nodes_raise_the_ids_of_one_daemon_whatever_is_killed(nats_server, tmp_path):
    drill = Drill(tmp_path, saved_monitor(), prices(300).iloc[-1], series=60, rows=240, lease="2s")
    outcome = drill.run(seconds=2)

    assert len(outcome.expected) > 100
    assert sorted(outcome.stored) == sorted(outcome.expected)
    assert set(outcome.delivered) == set(outcome.expected)
    counts = {(each["monitored"], each["duplicates"], each["out_of_order"]) for each in outcome.statuses}
    assert counts == {(240, 0, 0)}
