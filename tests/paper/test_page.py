import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_every_name_that_the_page_on_the_paper_cites_exists():
    cited = re.findall(r"`([\w/]+\.py):(\w+)`", (ROOT / "docs" / "paper.md").read_text())
    assert len(cited) > 40
    for file, name in cited:
        (path,) = [p for top in ("storage_ldc", "tests") if (p := ROOT / top / file).exists()]
        nodes = ast.walk(ast.parse(path.read_text()))
        definitions = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef
        assert name in {node.name for node in nodes if isinstance(node, definitions)}, file
