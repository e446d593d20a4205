import ast
from collections import defaultdict

from tests.support import ROOT

# Each method's file has its own.
OF_EACH_METHOD = {"Options", "Parameters", "ServerState", "ClientState"}


def test_one_class_name_means_one_thing():
    homes = defaultdict(list)
    for path in (ROOT / "proxfed").rglob("*.py"):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(path.name)
    assert {name: files for name, files in homes.items() if len(files) > 1 and name not in OF_EACH_METHOD} == {}
