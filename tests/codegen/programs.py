"""Running the source that symherald writes."""

import ctypes
import subprocess

from tests.tools import tool


def compile_c(source, folder):
    (folder / "k.c").write_text(source)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run([tool("cc", "gcc"), *flags, "k.c", "-o", "k.so", "-lm"], cwd=folder, check=True)
    return ctypes.CDLL(folder / "k.so")
