"""Prints docs/parameters.md from the settings' declarations. A test keeps the two equal."""

from mlat_ros.config.node_settings import NODE_SETTINGS

INTRODUCTION = """\
# Parameters

<!-- Made by scripts/parameter_page.py. -->

Put the values that you want to change into a file, and give it as `params:=FILE` to a launch file
or as `--params FILE` to `mlat` or `run.sh`:

```yaml
/**/tracker:
  ros__parameters:
    track_timeout: 30
    follow: ["3C0001"]
/**/station_simulator:
  ros__parameters:
    aircraft: 20
    faults: ["RX3 missurveyed 20 70"]
```

- Later values win: the shipped files in `config/`, a parent launch file's parameters, your file,
  and then launch arguments and flags. An empty value counts as not given.
- `/**`, or a file of plain `name: value` lines, addresses every node, `tracker_ekf` included.
  A bare node name also holds inside a namespace.
- A misspelt name or a bad value stops the node, naming the file and line. An unknown name under
  `/**` or from a parent launch file may be another node's, and gets only a warning.
- Those marked *live* change with `ros2 param set`. A bad change is refused with the reason.
"""


def shown(value: object) -> str:
    if isinstance(value, tuple):
        return f"`[{', '.join(value)}]`"
    return f"`{value:g}`" if isinstance(value, float) else f"`{str(value).lower() or chr(34) * 2}`"


def page() -> str:
    sections: dict[str, list[str]] = {}
    for kind in dict.fromkeys(kind for kinds in NODE_SETTINGS.values() for kind in kinds):
        nodes = [f"`{node}`" for node, kinds in NODE_SETTINGS.items() if kind in kinds]
        rows = sections.setdefault(
            "All nodes" if len(nodes) == len(NODE_SETTINGS) else " and ".join(nodes), []
        )
        for name, (default, spec) in kind.specs().items():
            limits = "{:.10g} to {:.10g} ".format(*spec.limits) if spec.limits else ""
            allowed = ", ".join(spec.choices) or (limits + spec.unit).strip()
            label = f"`{name}`" + " *live*" * spec.tunable
            rows.append(f"| {label} | {shown(default)} | {allowed} | {spec.meaning} |")
    head = "| Name | Default | Range | Meaning |\n|---|---|---|---|\n"
    return INTRODUCTION + "".join(
        f"\n## {title}\n\n{head}" + "\n".join(rows) + "\n" for title, rows in sections.items()
    )


if __name__ == "__main__":
    print(page(), end="")
