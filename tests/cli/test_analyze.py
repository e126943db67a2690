import json

from tests.simulation.test_analysis import struck
from tests.support import cli


def test_analyze_reports_in_words_json_and_csv(tmp_path):
    archive, damaged, log = struck(tmp_path, "paper", ["slip:rate=1e-4"])
    done = cli("analyze", damaged, "--log", "-", "--json", stdin=log.read_bytes(), check=True)
    facts = json.loads(done.stdout)
    assert facts["archive"] == "damaged"

    words = cli("analyze", archive, "--log", log, "--out", tmp_path / "map.csv").stdout.decode()
    lines = {line[:13].strip(): line for line in words.splitlines()}
    assert "replayed" in lines["archive"]
    assert "upper bound" in lines["edits"]
    assert f"allows {facts['gamma_bad']['bound']:.2%}" in lines["gamma-bad"]
    assert "vacuous" in lines["locally bad"]
    assert "1,024 of 1,024" in lines["decoded"]
    assert len((tmp_path / "map.csv").read_text().splitlines()) == 1 + 1024


def test_analyze_refuses_what_is_no_log_in_one_line(tmp_path):
    archive, damaged, _ = struck(tmp_path, "small default", ["none"])
    done = cli("analyze", archive, "--log", damaged)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    assert b"is no edit log" in done.stderr
