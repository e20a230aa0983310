import pkgutil
import subprocess
import sys
from pathlib import Path

from benchmarks.support.targets import is_verdict

TOPICS = ("speed", "live", "accuracy", "recordings")


def main(topics: list[str]) -> str | None:
    if unknown := set(topics) - set(TOPICS):
        return f"There is no topic {min(unknown)}. Choose from {', '.join(TOPICS)}."
    verdicts, missed = [], []
    for topic in topics or TOPICS:
        for module in pkgutil.iter_modules([str(Path(__file__).parent / topic)], f"benchmarks.{topic}."):
            print(f"\n== {module.name}", flush=True)
            command = [sys.executable, "-u", "-m", module.name]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
                for line in process.stdout or ():
                    print(line, end="", flush=True)
                    verdicts += [line] if is_verdict(line) else []
            missed += [module.name] if process.returncode else []
    print("\n== All targets\n", *verdicts, sep="")
    return f"Failed, or missed a target: {', '.join(missed)}" if missed else None


sys.exit(main(sys.argv[1:]))
