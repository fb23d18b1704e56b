"""Holds the launch files, shipped parameters and docs to the code. None of it needs ROS."""

import argparse
import ast
import re
import runpy
from xml.etree import ElementTree

import pytest

import mlat_ros
from helpers import ROOT
from mlat_ros.cli.main import build_parser
from mlat_ros.config.node_settings import NODE_SETTINGS
from mlat_ros.config.parameters import Configuration, read_parameters
from mlat_ros.estimation.rules import Rule
from mlat_ros.tracking.filters import BY_NAME
from mlat_ros.tracking.settings import FILTERS

ROS = re.compile(
    r"rclpy|tf2_ros|launch\b|ament_index\w*|builtin_interfaces|rcl_interfaces|\w+_(msgs|srvs)|mlat_ros\.msg"
)
LAYERS = re.findall(
    r"(?m)^\| `([\w/]+?)(?:/|\.py)` \|",
    (ROOT / "docs/architecture.md").read_text().split("\n## ")[1],
)
FOLDERS = ("mlat_ros", "test", "benchmarks", "examples", "scripts", "launch")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("name", ["sim", "tracker", "replay", "live"])
def test_a_launch_file_names_only_what_exists(name):
    text = (ROOT / f"launch/{name}.launch.xml").read_text()
    launch = ElementTree.fromstring(text)
    arguments = {element.get("name") for element in launch.iter("arg")}
    used = set(re.findall(r"\$\(var (\w+)\)", text))
    assert arguments <= used <= arguments | {element.get("name") for element in launch.iter("let")}
    assert (
        build_parser().parse_args(["check", *re.findall(r"--(?!on_exit)\w+=", text)]).function
        == "check"
    )
    programs = re.search(r"foreach\(node (.*)\)", (ROOT / "CMakeLists.txt").read_text())[1].split()
    for node in launch.iter("node"):
        assert node.get("exec") in programs
        assert (ROOT / f"mlat_ros/nodes/{node.get('exec')}.py").is_file()
        kind, full_name = node.get("exec").replace("viewer", "visualizer"), "/" + node.get("name")
        named = (
            p.get("value").split(",") for p in node.iter("param") if p.get("name") == "defaults"
        )
        files = [ROOT / "config" / name for names in named for name in names]
        given = [item for file in files for item in read_parameters(file, full_name)]
        assert given or not files
        known = {*Configuration(kind, full_name, given).specs, "use_sim_time", None}
        assert {param.get("name") for param in node.iter("param")} <= known


def explains(text):
    """Tell whether a help text says more than a default, or where else to look."""
    meaning = re.split(r"(?i)\(?default:|if empty|^as in|^the same", text or "")[0]
    return len(meaning.split()) >= 3


def test_every_command_and_flag_has_help():
    parser = build_parser()
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        assert explains(command.description), name
        assert command.format_help()  # A stray % fails only here.
        assert [a.dest for a in command._actions if not explains(a.help)] == [], name


@pytest.mark.parametrize("path", sorted(ROOT.glob("launch/*.xml")), ids=lambda path: path.name)
def test_every_launch_argument_has_help_and_is_in_the_manual(path):
    page = (ROOT / "docs/ros.md").read_text()
    for argument in ElementTree.parse(path).iter("arg"):
        assert explains(argument.get("description")), argument.get("name")
        assert f"`{argument.get('name')}`" in page


@pytest.mark.parametrize(("file", "node"), [("tracker", "tracker"), ("sim", "station_simulator")])
def test_the_shipped_parameters_are_complete_and_are_the_defaults(file, node):
    path = ROOT / f"config/{file}.yaml"
    given = Configuration(node, f"/{node}", read_parameters(path, f"/{node}"))
    for kind in NODE_SETTINGS[node][1:]:
        for name, (default, _) in kind.specs().items():
            assert f" {name}: " in path.read_text()
            assert given.values[name] == default or name == "wait_for"


def test_the_parameter_page_is_current():
    page = runpy.run_path(str(ROOT / "scripts/parameter_page.py"))["page"]()
    assert (ROOT / "docs/parameters.md").read_text() == page, "rerun scripts/parameter_page.py"


def test_only_the_nodes_import_ros_and_the_manifest_lists_what_they_import():
    manifest = ElementTree.parse(ROOT / "package.xml")
    declared = {element.text for element in manifest.iter() if element.tag.endswith("depend")}
    for path in (ROOT / "mlat_ros").rglob("*.py"):
        for module in filter(ROS.match, imports(path)):
            assert path.is_relative_to(ROOT / "mlat_ros/nodes"), path
            assert module.split(".")[0].replace("tf2_ros", "tf2_ros_py") in {*declared, "mlat_ros"}
    assert manifest.findtext("version") == mlat_ros.__version__


def test_the_public_api_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for name in mlat_ros.__all__:
        assert callable(getattr(mlat_ros, name))
        assert f"`{name}" in page


def prose_of(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text())


def test_links_in_the_docs_lead_somewhere():
    broken = []
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", prose_of(page)):
            target = page.parent / link if link else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {link}#{anchor}")
    assert broken == []


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_readme_lists_every_page_and_each_picture_is_shown_once():
    readme, pages = (ROOT / "README.md").read_text(), list((ROOT / "docs").glob("*.md"))
    table = readme.split("## Manual")[1]
    assert [page.name for page in pages if f"(docs/{page.name})" not in table] == []
    text = readme + "".join(map(prose_of, pages))
    shown = re.findall(r"!\[[^]]*\]\((?:docs/)?([^)]+)", text)
    assert sorted(shown) == sorted(p.name for p in ROOT.glob("docs/*") if p.suffix != ".md")


def folder_of(module):
    """Return the deepest of the layers that holds a module."""
    path = module.removeprefix("mlat_ros.").replace(".", "/") + "/"
    return max((name for name in LAYERS if path.startswith(name + "/")), key=len)


def test_each_folder_imports_only_those_that_the_manual_lists_above_it():
    package = ROOT / "mlat_ros"
    folders = {str(path.parent.relative_to(package)) for path in package.glob("*/**/*.py")}
    assert {*folders, "pipeline"} == set(LAYERS)
    for path in {*package.rglob("*.py")} - {*package.glob("__*")}:
        own = folder_of(str(path.relative_to(package).with_suffix("")))
        for module in imports(path):
            if module.startswith("mlat_ros.") and not re.match(
                r"mlat_ros\.(msg|__version__)", module
            ):
                assert LAYERS.index(folder_of(module)) <= LAYERS.index(own), f"{path}: {module}"


def test_the_source_files_that_docs_and_comments_name_exist():
    code = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), *code]:
        for name in re.findall(r"`([\w/]+\.py)`", path.read_text()):
            assert any(own.match(name) for own in code), f"{path}: {name}"


def test_every_filter_and_rule_is_entered_everywhere():
    assert tuple(BY_NAME) == FILTERS
    page = (ROOT / "docs/filter.md").read_text()
    assert re.findall(r"(?m)^\| `([A-Z_]+)` \| \d", page) == [rule.name for rule in Rule]
