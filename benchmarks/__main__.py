import subprocess
import sys
from pathlib import Path

# The scale benchmark goes first: it builds the project that the API's benchmark reads.
names = sorted(
    (path.stem for path in Path(__file__).parent.glob("bench_*.py")), key=lambda n: (n != "bench_scale", n)
)
missed = []
for name in names:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        missed.append(name)
sys.exit(f"\nMissed a target: {', '.join(missed)}" if missed else 0)
