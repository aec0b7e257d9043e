"""Runs the examples of one Markdown page, in order and in one namespace.

A ``pycon`` block is a doctest, a ``python`` block is a script, and an ``sh`` block goes to bash.
``bash`` blocks install or benchmark, and are left to .ci/run and to the reader.
"""

import doctest
import re
import subprocess
import sys
from pathlib import Path


def blocks(page):
    """The language, first line number and text of each example."""
    text = Path(page).read_text(encoding="utf-8")
    for match in re.finditer(r"^```(pycon|python|sh)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL):
        yield match[1], text.count("\n", 0, match.start(2)), match[2]


def run(page):
    names = {"__name__": "__main__"}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for language, line, code in blocks(page):
        if language == "sh":
            subprocess.run(["bash", "-ec", code], check=True, stdin=subprocess.DEVNULL)
        elif language == "python":
            exec(compile("\n" * line + code, page, "exec"), names)
        else:
            test = doctest.DocTestParser().get_doctest(code, names, page, page, line)
            runner.run(test, clear_globs=False)
            names = test.globs
    return runner.failures


if __name__ == "__main__":
    sys.exit(run(sys.argv[1]))
