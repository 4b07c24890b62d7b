"""Sets mathematics as MathML when the site is built, so that reading it needs no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert

# The converter leaves out the spacing that TeX gives to functions, slashes and signs. It also
# lets the bars of a norm grow, and takes the text's small asterisk for the star of T*.
CORRECTIONS = {
    r"<m[io]>(sin|cos|ln|max|min)</m[io]>": r'<mo lspace="0.15em" rspace="0.15em">\1</mo>',
    r"<mo>&#x0002F;</mo>": '<mo lspace="0" rspace="0">/</mo>',
    r"(?<=<mo>&#x0003D;</mo>)<mo>&#x02212;</mo>": '<mo form="prefix">&#x02212;</mo>',
    r"<mo>&#x02016;</mo>": '<mo stretchy="false" lspace="0" rspace="0">&#x02016;</mo>',
    r"<mo>&#x0002A;</mo>": "<mo>&#x02217;</mo>",
}


def write(translator, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    markup = convert(node.astext(), display=display)
    for pattern, corrected in CORRECTIONS.items():
        markup = re.sub(pattern, corrected, markup)
    translator.body.append(markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write, None), (write, None))
    return {"parallel_read_safe": True}
