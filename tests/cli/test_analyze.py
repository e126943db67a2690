import json

from tests.simulation.test_analysis import struck
from tests.support import cli


def test_analyze_reports_in_words_json_and_csv(tmp_path):
    archive, damaged, log = struck(tmp_path, "paper", ["slip:rate=1e-4"])
    facts = json.loads(cli("analyze", damaged, "--log", log, "--json", check=True).stdout)
    assert facts["archive"] == "damaged"

    words = cli("analyze", archive, "--log", log, check=True).stdout.decode()
    lines = {line[:13].strip(): line for line in words.splitlines()}
    assert "replayed" in lines["archive"]
    assert "upper bound" in lines["edits"]
    assert f"allows {facts['gamma_bad']['bound']:.2%}" in lines["gamma-bad"]
    assert "vacuous" in lines["locally bad"]
    assert "1,024 of 1,024" in lines["decoded"]

    table = cli("analyze", damaged, "--log", "-", "--out", "-", stdin=log.read_bytes()).stdout
    assert len(table.splitlines()) == 1 + 1024


def test_analyze_refuses_what_is_no_log_in_one_line(tmp_path):
    archive, damaged, _ = struck(tmp_path, "small default", ["none"])
    done = cli("analyze", archive, "--log", damaged)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    assert b"is no edit log" in done.stderr
