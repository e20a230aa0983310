"""Builds and runs a seeded SUMO simulation of one signalised crossroads, centred on (0, 0)."""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

ARM_M = 200
YELLOW_S = 3
LANE_WIDTH_M = 3.2
ARMS = {"W": (-ARM_M, 0), "E": (ARM_M, 0), "S": (0, -ARM_M), "N": (0, ARM_M)}
OPPOSITE = {"W": "E", "E": "W", "S": "N", "N": "S"}
# No schema is fetched.
OFFLINE = ("--xml-validation", "never")


@dataclass(frozen=True)
class SumoRun:
    fcd: Path
    ssm: Path | None
    net: Path


def run_sumo(
    folder, *, seed=1, cycle=60, green=27, lanes=1, flow=600, arms="WESN", duration=300, step=0.1, ssm=False
):
    """Traffic goes straight on, `flow` vehicles an hour from each of `arms`, one in ten a 9 m truck.

    West and east have green for the first `green` seconds of each cycle, and then yellow; south and north
    have the rest. With `ssm`, SUMO's own device logs every TTC under 3 s.
    """
    home = Path(pytest.importorskip("sumo", reason="eclipse-sumo is not installed").SUMO_HOME)
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)

    def call(tool, *arguments):
        command = [home / "bin" / tool, *OFFLINE, *map(str, arguments)]
        environment = os.environ | {"SUMO_HOME": str(home)}
        result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr

    for name, (tag, body) in _inputs(cycle, green, lanes, flow, arms, duration).items():
        (folder / name).write_text(f"<{tag}>\n{body}\n</{tag}>\n")
    network = ("-n", "cross.nod.xml", "-e", "cross.edg.xml", "-x", "cross.con.xml", "-o", "cross.net.xml")
    call("netconvert", *network, "--no-turnarounds", "--offset.disable-normalization")
    options = ["-n", "cross.net.xml", "-r", "cross.rou.xml", "-a", "cross.add.xml", "--fcd-output", "fcd.xml"]
    options += ["--xml-validation.net", "never", "--xml-validation.routes", "never", "--no-step-log"]
    options += ["--seed", seed, "--step-length", step, "--end", duration, "--precision", 3]
    if ssm:
        options += ["--device.ssm.probability", 1, "--device.ssm.file", "ssm.xml"]
        options += ["--device.ssm.measures", "TTC", "--device.ssm.thresholds", 3]
    call("sumo", *options)
    return SumoRun(folder / "fcd.xml", folder / "ssm.xml" if ssm else None, folder / "cross.net.xml")


def _inputs(cycle, green, lanes, flow, arms, duration):
    nodes = '<node id="C" x="0" y="0" type="traffic_light"/>'
    edges = connections = ""
    for arm, (x, y) in ARMS.items():
        nodes += f'<node id="{arm}" x="{x}" y="{y}"/>'
        for start, end in (arm + "C", "C" + arm):
            edges += f'<edge id="{start}{end}" from="{start}" to="{end}" numLanes="{lanes}" speed="13.9"/>'
        for lane in range(lanes):
            connections += (
                f'<connection from="{arm}C" to="C{OPPOSITE[arm]}" fromLane="{lane}" toLane="{lane}"/>'
            )
    routes = """<vTypeDistribution id="mixed">
        <vType id="saloon" length="4.4" sigma="0.7" tau="0.9" speedDev="0.15" probability="0.9"/>
        <vType id="rigid" vClass="truck" length="9" probability="0.1"/>
    </vTypeDistribution>"""
    for arm in arms:
        routes += (
            f'<flow id="{arm}" type="mixed" from="{arm}C" to="C{OPPOSITE[arm]}" end="{duration}" '
            f'period="exp({flow / 3600})" departSpeed="max" departLane="random"/>'
        )
    # Links are numbered clockwise from the north arm.
    phases = [("rG", green), ("ry", YELLOW_S), ("Gr", cycle - green - 2 * YELLOW_S), ("yr", YELLOW_S)]
    logic = "".join(f'<phase duration="{s}" state="{(c[0] * lanes + c[1] * lanes) * 2}"/>' for c, s in phases)
    return {
        "cross.nod.xml": ("nodes", nodes),
        "cross.edg.xml": ("edges", edges),
        "cross.con.xml": ("connections", connections),
        "cross.rou.xml": ("routes", routes),
        "cross.add.xml": ("additional", f'<tlLogic id="C" type="static" programID="fixed">{logic}</tlLogic>'),
    }
