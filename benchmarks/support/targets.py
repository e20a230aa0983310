"""Prints a measured figure beside its target."""

_MET, _MISSED = "met     ", "MISSED  "


def report(name: str, value: float, most: float | None = None, least: float | None = None) -> bool:
    """Give one of the two bounds. Returns whether the figure keeps to it."""
    if most is not None:
        return verdict(name, f"{value:,.2f}", f"at most {most:,g}", value <= most)
    assert least is not None
    return verdict(name, f"{value:,.2f}", f"at least {least:,g}", value >= least)


def verdict(name: str, figure: str, target: str, is_met: bool) -> bool:
    return marked(f"{name}: {figure} (target: {target})", is_met)


def marked(text: str, is_met: bool) -> bool:
    print(f"{_MET if is_met else _MISSED}{text}", flush=True)
    return bool(is_met)


def is_verdict(line: str) -> bool:
    return line.startswith((_MET, _MISSED))
