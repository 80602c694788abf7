title: Bioequivalence
author: The belib authors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, tests]

# `belib book` executes every chapter with papermill first, so Jupyter Book only publishes.
execute:
  execute_notebooks: "off"

bibtex_bibfiles: [chapters/references.bib]

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

launch_buttons:
  binderhub_url: ""

sphinx:
  recursive_update: true
  extra_extensions: [sphinx-mathjax-offline, sphinx.ext.autodoc, sphinx.ext.napoleon, belib.app.book_citations]
  config:
    add_module_names: false
    autodoc_typehints: none
    bibtex_reference_style: belib
    bibtex_default_style: belib
    html_static_path: [chapters/static]
    html_css_files: [book.css]
    html_js_files: [sliders.js]
    # The sidebar already has a search button.
    html_theme_options: {navbar_persistent: []}
    myst_heading_anchors: 3
    napoleon_preprocess_types: false
    napoleon_use_ivar: true
    nb_render_markdown_format: myst
    nb_merge_streams: true
    # The types in docstrings are descriptions, such as "tuple of str", and link to nothing.
    nitpick_ignore_regex: [["py:(class|obj)", ".*"]]
