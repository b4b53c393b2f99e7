"""Fuzz the parsers, one after another: `make fuzz`, or `make fuzz ARGS="specs --minutes 1"`.

An input that raises anything but an ssm.Error, hangs or exhausts memory is saved in fuzz-findings/TARGET.
Once the fault is mended, add the input to the tests of that parser. The corpus there grows from run to run.
"""

import argparse
import hashlib
import importlib
import multiprocessing
import random
import sys
import traceback
from pathlib import Path

TARGETS = ("expressions", "specs", "expansion", "tables")
FOLDER = Path(__file__).resolve().parents[2] / "fuzz-findings"


def fuzz(name: str, minutes: float) -> None:
    import atheris

    with atheris.instrument_imports(include=["ssm", "ruamel"]):
        target = importlib.import_module(name)
        # Parts of ssm are imported on first use.
        for seed in target.SEEDS:
            target.check(seed)
    findings, corpus = FOLDER / name, FOLDER / "corpus" / name
    for folder in (findings, corpus):
        folder.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(target.SEEDS):
        (corpus / f"seed-{index}").write_bytes(seed)

    def attempt(data: bytes) -> None:
        """Keeps one input for each way of failing, and goes on."""
        try:
            target.check(data)
        except Exception as fault:
            places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(fault.__traceback__)[-3:]]
            path = findings / f"{type(fault).__name__}-{hashlib.sha256(repr(places).encode()).hexdigest()[:8]}"
            if not path.exists():
                path.write_bytes(data)
                traceback.print_exc()

    def mutate(data: bytes, longest: int, seed: int) -> bytes:
        """Changed bytes seldom get past the syntax, so most changes swap a whole word."""
        choice = random.Random(seed)
        words = list(target.WORD.finditer(data))
        if not words or choice.random() < 0.3:
            return atheris.Mutate(data, longest)
        old = choice.choice(words)
        new = choice.choice(words)[0] if choice.random() < 0.3 else choice.choice(target.WORDS).encode()
        return (data[: old.start()] + new + data[old.end() :])[:longest]

    flags = [f"-max_total_time={round(60 * minutes)}", "-max_len=6000", "-timeout=120", "-rss_limit_mb=4000"]
    flags += ["-report_slow_units=120", "-print_final_stats=1", "-verbosity=0", f"-artifact_prefix={findings}/"]
    atheris.Setup([sys.argv[0], str(corpus), *flags], attempt, custom_mutator=mutate)
    atheris.Fuzz()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"any of {', '.join(TARGETS)}; else all")
    parser.add_argument("--minutes", type=float, default=10, help="for each target")
    arguments, failed = parser.parse_args(), False
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"there is no target {unknown.pop()}")
    for name in arguments.targets or TARGETS:
        for old in (FOLDER / name).glob("*"):
            old.rename(FOLDER / "corpus" / name / old.name)  # to be tried again first
        # libFuzzer ends the process that it runs in.
        process = multiprocessing.Process(target=fuzz, args=(name, arguments.minutes))
        process.start()
        process.join()
        findings = sorted((FOLDER / name).glob("*"))
        print(f"{name}: {len(findings)} findings, exit status {process.exitcode}", *findings, sep="\n  ", flush=True)
        failed |= bool(findings or process.exitcode)
    sys.exit(failed)


if __name__ == "__main__":
    main()
