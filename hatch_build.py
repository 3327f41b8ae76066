"""Compiles vfcli/support/kernels.c, if there is a C compiler. Without one, vfit installs and runs on NumPy alone."""

import os
import re
import shlex
import subprocess
import tempfile
import zlib
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

# Without contraction, every processor rounds alike.
FLAGS = "-O3 -fno-math-errno -fno-trapping-math -ffp-contract=off -fopenmp-simd -fPIC -shared"


def platform_tag(library):
    """One that pip takes here. With glibc, it is the oldest that has every function that the library calls."""
    tags = list(platform_tags())
    needed = max([17, *map(int, re.findall(rb"GLIBC_2\.(\d+)", library))])
    portable = [tag for tag in tags if tag.startswith(f"manylinux_2_{needed}_")]
    return min(portable or tags, key=lambda tag: tag.startswith("linux_"))


class KernelHook(BuildHookInterface):
    def initialize(self, version, build_data):
        source, editable = Path(self.root, "vfcli", "support", "kernels.c"), version == "editable"
        self._folder = tempfile.TemporaryDirectory()
        name = f"kernels-{zlib.crc32(source.read_bytes()):08x}.so"
        built = Path(self._folder.name, name)
        compiler = [word.strip('"') for word in shlex.split(os.environ.get("CC", "cc"), posix=os.name != "nt")]
        try:
            subprocess.run([*compiler, *FLAGS.split(), source, "-o", built, "-lm"], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            self.app.display_warning("No C compiler could build vfit's kernels, so fits will be slower.")
            return
        if editable:
            # A running process may have the old file mapped, so it is replaced and not overwritten.
            for old in source.parent.glob("kernels-*.so"):
                old.unlink()
            source.with_name(name).write_bytes(built.read_bytes())
        else:
            build_data.update(pure_python=False, tag=f"py3-none-{platform_tag(built.read_bytes())}")
            build_data["force_include"][str(built)] = f"vfcli/support/{name}"

    def finalize(self, version, build_data, artifact_path):
        self._folder.cleanup()
