title: "dpdwald: robust Wald-type tests"
author: The dpdwald developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, build, dist]

execute:
  execute_notebooks: cache # tools/book.py chooses the cache
  timeout: 300

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [nbs/references.bib]

latex:
  use_jupyterbook_latex: false

sphinx:
  local_extensions:
    tools.book: .
  recursive_update: true
  config:
    # The whole list, because Jupyter Book's own includes Thebe, which is made for a CDN.
    extensions:
      - jupyter_book
      - myst_nb
      - sphinx.ext.autodoc
      - sphinx.ext.autosummary
      - sphinx.ext.napoleon
      - sphinx-mathjax-offline
      - sphinx_book_theme
      - sphinx_comments # unused, but Jupyter Book always configures it
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx_multitoc_numbering
      - sphinx_proof
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
      - tools.book
    language: en_GB
    html_static_path: [tools/static]
    html_css_files: [book.css]
    html_js_files: [scrolling.js]
    html_theme_options:
      collapse_navbar: true # a section lists its pages only while the reader is in it
      navbar_persistent: [] # or the theme shows two search boxes and a dead sidebar toggle
      show_toc_level: 2
      use_download_button: true
    # An unknown macro must be an error that the browser test can see, not red text.
    mathjax3_config:
      tex:
        packages: { "[-]": [noundefined] }
    myst_heading_anchors: 3
    numfig_format: { figure: "Fig.\_%s" } # with a space that does not break
    nb_merge_streams: true
    nb_execution_show_tb: true
    nb_code_prompt_show: Show {type}
    nb_code_prompt_hide: Hide {type}
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    default_role: py:obj
    add_module_names: false
    toc_object_entries_show_parents: hide
    autodoc_member_order: bysource
    autodoc_typehints: none
    autosummary_generate: false
    napoleon_google_docstring: false
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_param: false
    napoleon_use_rtype: false
    copybutton_exclude: .linenos, .gp, .go
