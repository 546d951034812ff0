"""Sphinx's settings. Formulas become MathML at build time, so the site needs no outside script."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import vcqr

project, release, copyright = "vcqr", vcqr.__version__, "the vcqr developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_math_renderer = "furo", "mathml"
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
myst_dmath_allow_digits = False  # so that $2,000 is money
default_role = "code"
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_custom_sections, napoleon_attr_annotations = [("Attributes", "params_style")], False


def _inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _block(translator: HTML5Translator, node: nodes.math_block) -> None:
    formula = convert(node.astext(), display="block")
    translator.body.append(formula.replace("<math", '<math style="padding: 0.5em"', 1))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
