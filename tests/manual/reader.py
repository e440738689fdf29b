"""Follow a page of the manual as its reader would."""

import re
import runpy
import shlex
import signal
from contextlib import ExitStack
from pathlib import Path

from rtbeam import Client, RtbeamError
from tests.support import free_port, rtbeam_command, rtbeam_process, wait_until

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks_of(text):
    """Return each fenced block's language and content."""
    return re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def commands_of(block):
    """Return the words after `rtbeam` in each line that starts with it."""
    lines = block.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("rtbeam ")]


class Reader(ExitStack):
    """Types a page's examples in order. An engine with --control gets a terminal of its own."""

    def __init__(self, page):
        super().__init__()
        self.ports = {port: str(free_port()) for port in ("5000", "5001", "5602", "8080")}
        text = (ROOT / "docs" / page).read_text(encoding="utf-8")
        ports = r"(?<=:)(5000|5602)|(?<=, )5001|(?<=--web )8080"
        self.text = re.sub(ports, lambda found: self.ports[found[0]], text)
        self.control = f"tcp://127.0.0.1:{self.ports['5602']}"
        self.printed, self.engine, self._names = {}, None, {}

    def follow(self, can_run=lambda words: True):
        for language, block in blocks_of(self.text):
            if language == "python":
                Path("example.py").write_text(block, encoding="utf-8")
                self._names = runpy.run_path("example.py", self._names)
            elif language == "sh":
                for words in filter(can_run, commands_of(block)):
                    self.type(*words)

    def type(self, *words):
        if words[0] == "run" and "--control" in words:
            self.engine = self.enter_context(rtbeam_process(*words))
            wait_until(self._is_running)
        else:
            result = rtbeam_command(*words)
            assert result.returncode == 0, f"rtbeam {' '.join(words)}\n{result.stderr}"
            self.printed[words[0]] = result.stdout

    def status(self):
        with Client(self.control) as client:
            return client.status()

    def press_ctrl_c(self):
        self.engine.send_signal(signal.SIGINT)
        _, said = self.engine.communicate(timeout=100)
        assert self.engine.returncode == 0, said

    def _is_running(self):
        assert self.engine.poll() is None, self.engine.stderr.read()
        try:
            return self.status()["state"] == "running"
        except RtbeamError:
            return False
