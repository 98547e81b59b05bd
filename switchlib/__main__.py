"""``python -m switchlib`` is the same as ``switchlib``."""

from switchlib.tools.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
