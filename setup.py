"""Three top-level folders are installed inside `vttsi_pipeline`, which pyproject.toml alone cannot find."""

from setuptools import find_packages, setup

FOLDERS = ("assets", "data_contracts", "resources")
MAPPED = {f"vttsi_pipeline.{folder}": folder for folder in FOLDERS}
WITHIN = [f"vttsi_pipeline.{name}" for name in find_packages(include=[f"{each}.*" for each in FOLDERS])]

setup(
    packages=[*find_packages(include=["vttsi_pipeline*"]), *MAPPED, *WITHIN],
    package_dir={"vttsi_pipeline": "vttsi_pipeline", **MAPPED},
)
