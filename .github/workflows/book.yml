# Tests the book, and publishes it to GitHub Pages. "For lecturers" says how to switch it on.
name: Book

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

# One run of a branch at a time, so that an older book never replaces a newer one.
concurrency:
  group: book-${{ github.ref }}

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          # The oldest that is promised, and the newest for which every pin has a wheel.
          python-version: |
            3.11
            3.15
      - run: bash .ci/run
      - name: Fetch Pyodide
        shell: bash # which fails if curl does
        run: |
          curl --fail --location --retry 3 \
            https://github.com/pyodide/pyodide/releases/download/0.27.7/pyodide-0.27.7.tar.bz2 |
            tar --extract --bzip2 --directory "$RUNNER_TEMP"
      # Only this step is told of Pyodide. The build would copy it into the published site.
      - name: Run a notebook of the built site in the browser
        env:
          PYODIDE: ${{ runner.temp }}/pyodide
          REQUIRE_BUILT_BOOK: "1"
          REQUIRE_DEV_PACKAGES: "1"
        run: .venv/bin/pytest -rs tests/book/test_in_browser.py
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  publish:
    if: github.ref == 'refs/heads/main'
    needs: test
    runs-on: ubuntu-24.04
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.publish.outputs.page_url }}
    steps:
      - id: publish
        uses: actions/deploy-pages@v5

  notebooks: # for Colab and Binder
    needs: publish
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v6
      - uses: actions/download-artifact@v7
        with:
          name: github-pages
      - run: |
          git config user.name "github-actions[bot]"
          git config user.email "github-actions[bot]@users.noreply.github.com"
          mkdir site
          tar --extract --file artifact.tar --directory site
          bash .ci/push-notebooks site
