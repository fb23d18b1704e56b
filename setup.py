"""The library and the `mlat` command, for pip. colcon uses CMakeLists.txt instead."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

HERE = Path(__file__).parent
PACKAGE = ElementTree.parse(HERE / "package.xml")
SHARED = {"mlat_ros.share.config": "config", "mlat_ros.share.msg": "msg"}

setup(
    name="mlat_ros",
    version=PACKAGE.findtext("version"),
    description=PACKAGE.findtext("description"),
    long_description=(HERE / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=[*find_packages(include=["mlat_ros*"]), "mlat_ros.evaluation.templates", *SHARED],
    package_dir=SHARED,
    package_data={"": ["*.html", "*.js", "*.yaml", "*.rviz", "*.msg", "py.typed"]},
    install_requires=(HERE / "requirements/runtime.txt").read_text().splitlines(),
    extras_require={
        "bags": ["rosbags>=0.10.11"],
        "fast": ["pyarrow>=12"],
        "receivers": ["rs1090>=0.7", "libasterix>=0.36"],
        "xlsx": ["openpyxl>=3.1"],
        "zstd": ["backports.zstd>=1.0; python_version < '3.14'"],
    },
    entry_points={"console_scripts": ["mlat = mlat_ros.cli.main:main"]},
)
