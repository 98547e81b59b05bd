"""Where compiled kernels are kept."""

import hashlib
import os
import re
from pathlib import Path

import llvmlite
import numba
import platformdirs

PACKAGE = Path(__file__).parent.parent


def cache_folder(package: Path = PACKAGE) -> Path:
    """A folder named after the compiler and every file that uses `switchlib.jit`. It may not exist yet.

    numba notices edits only to the file that defines a kernel, not to the kernels that it calls.
    The constants and named tuples that a kernel reads are compiled in too, so define them in such a file.
    """
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__}".encode())
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "jit" or re.search(rb"\bjit\b", source):
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("switchlib")
    return Path(root, "kernels", digest.hexdigest()[:16])
