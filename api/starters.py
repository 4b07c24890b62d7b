"""A diagram file to start from, for each scheme."""

from seekblocks.diagrams.formats import toml_text
from seekblocks.diagrams.formats.description import describe
from seekblocks.diagrams.schemes.starters import names, starter

__all__ = ["names", "starter", "starter_file"]

_HEADER = """\
# Run it with `seekblocks run FILE --out result.csv`, and see it with
# `seekblocks draw FILE --out figure.svg`. `seekblocks blocks` lists the block types.
# x goes from (0, 0) to the optimum at (1, -2), or from 0 to 1 if the scheme has a single input.
# Put your own plant in the place of this one.

"""


def starter_file(name: str) -> str:
    """Return the text of the scheme's diagram file."""
    return _HEADER + toml_text.dumps(describe(starter(name)))
