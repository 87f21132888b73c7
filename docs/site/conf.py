"""Sphinx's settings. Formulas become MathML, so that a page needs no script and no network."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import d2dcache

project = html_title = "d2dcache"
release = d2dcache.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes = False
highlight_language = "text"

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sphinx = html_copy_source = False


def write_formula(writer, node):
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app):
    from pygments.lexers import TextLexer

    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    for language in ("trace", "evidence"):  # Samples of input, which the tests read.
        app.add_lexer(language, TextLexer)
