import subprocess
import sys

from tests.support import ROOT


def test_the_generated_code_is_current(tmp_path):
    outputs = [f"--python_out={tmp_path}", f"--pyi_out={tmp_path}"]
    protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I.", *outputs, "proxfed/protocol/messages.proto"]
    subprocess.run(protoc, cwd=ROOT, check=True)
    for name in ("proxfed/protocol/messages_pb2.py", "proxfed/protocol/messages_pb2.pyi"):
        assert (ROOT / name).read_text() == (tmp_path / name).read_text(), "run `make proto`"
