"""The example on each block's page, as a script. block_examples.toml has its values."""

import re
import tomllib
from pathlib import Path

EXAMPLES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
NEED_A_FILE = {name for name, example in EXAMPLES.items() if "code" in example}


def script(name):
    """Return a script that feeds the block from sources, and plots its inputs and outputs."""
    if name in NEED_A_FILE:
        return EXAMPLES[name]["code"]
    sources = dict(EXAMPLES[name])
    arguments, t_end = sources.pop("with", ""), sources.pop("t_end", 4)
    shown, block = sources.pop("show", None), re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    is_counted = sources.pop("counted", False)
    lines = ["d = sb.Diagram()", f'd.add("{block}", b.{name}({arguments}))']
    for port, source in sources.items():
        lines += [f'd.add("{port}", b.{source})', f'd.connect("{port}", "{block}.{port}")']
    signals = [*sources, *([block] if shown is None else [f"{block}.{port}" for port in shown])]
    if is_counted:
        lines += ['d.add("count", b.Counter())', f'd.connect("{block}", "count")']
        signals[-1] = "count"
    lines += [f"result = sb.simulate(d, {t_end})"]
    names = ", ".join(f'"{signal}"' for signal in signals)
    if shown is None:
        lines += ["figure, ax = plt.subplots(figsize=(5.5, 3))", f"result.plot({names}, ax=ax)"]
    else:
        lines += [f"figure = result.plot({names})"]
    return "\n".join(lines)
