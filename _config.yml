title: Epidemic Replications
author: The Epidemic Replications authors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "_build", "build", "notebooks", "tests", "benchmarks", "*.egg-info"]
bibtex_bibfiles: [book/references.bib]

execute:
  execute_notebooks: inline # lets the prose quote computed numbers with {eval}
  timeout: 300
  stderr_output: warn

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath, substitution]

html:
  home_page_in_navbar: false # the title above the sidebar links to it

launch_buttons:
  notebook_interface: jupyterlab
  binderhub_url: "" # see "For lecturers"

sphinx:
  recursive_update: true # or html_theme_options below would discard launch_buttons
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx_exercise
    - sphinx-mathjax-offline
  local_extensions:
    tools.extension: .
  config:
    github_repository: "" # as "owner/name"; switches on the Colab links
    run_in_browser: true # builds JupyterLite, and links to it under each chapter's title
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    default_role: py:obj # a `name` in a docstring links to its entry
    html_show_sourcelink: false
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_theme_options:
      navbar_persistent: [] # the sidebar has the search box
      use_download_button: false # each chapter has its own links, to clean notebooks
    myst_heading_anchors: 2
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_param: false # or a description that two arguments share is printed twice
    napoleon_use_rtype: false
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    nb_eval_name_regex: "."
    nb_execution_raise_on_error: true
    suppress_warnings: [mystnb.unknown_mime_type] # a ledger's data, which the extension reads
