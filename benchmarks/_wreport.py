"""The peer wreport, a BUFR decoder in C++, driven by the small program in _wreport.cc."""

import os
import shutil
import subprocess
from pathlib import Path

from benchmarks._shared import Skip


def build(folder: Path) -> Path:
    """Compile the program into this folder, and return its path."""
    compiler, program = os.environ.get("CXX", "c++"), folder / "wreport-decode"
    if not shutil.which(compiler):
        raise Skip(f"no C++ compiler {compiler}, which the peer wreport needs; name one in CXX")
    source = Path(__file__).with_suffix(".cc")
    built = subprocess.run(
        [compiler, "-O2", source, "-o", program, "-lwreport"], capture_output=True, text=True
    )
    if built.returncode:
        cause = built.stderr.partition("\n")[0]
        raise Skip(f"the peer needs wreport's library (Debian's libwreport-dev): {cause}")
    return program


def decode_seconds(program: Path, feed: Path, messages: list[bytes]) -> float:
    """Return the CPU time in which wreport decodes the messages, which `feed` holds end to end."""
    lengths = " ".join(str(len(message)) for message in messages)
    ran = subprocess.run([program, feed], input=lengths, capture_output=True, text=True)
    if ran.returncode:
        raise RuntimeError(f"wreport did not decode all of {feed}: {ran.stderr.strip()}")
    return float(ran.stdout)
