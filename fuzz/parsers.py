"""Fuzz one parser with atheris, which is installed apart: `pip install atheris`.

    python fuzz/parsers.py comtrade -max_total_time=60

Other arguments go to libFuzzer.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

with atheris.instrument_imports(include=["rtlocator"]):
    from support.targets import HOMES


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1] not in HOMES:
        sys.exit(f"{__doc__}The targets are {', '.join(HOMES)}.")
    name = sys.argv[1]
    corpus = Path(tempfile.mkdtemp(prefix=f"fuzz-{name}-"))
    for number, seed in enumerate(HOMES[name].TARGETS[name][1]):
        (corpus / f"seed-{number}").write_bytes(seed)
    warnings.simplefilter("error")  # a numpy warning would reach the user's terminal
    options = ["-timeout=10", "-rss_limit_mb=1024", f"-artifact_prefix={corpus}/", *sys.argv[2:]]
    atheris.Setup([sys.argv[0], str(corpus), *options], lambda data: HOMES[name].check(name, data))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
