format: jb-book
root: book/index
parts:
  - caption: Five papers and their methods
    numbered: 1
    chapters:
      - file: book/primer
      - file: book/cholera-stability
      - file: book/cholera-filter
      - file: book/cholera-control
      - file: book/ebola-control
      - file: book/dengue-adaptive
      - file: book/outbreak
      - file: book/chance
  - caption: Two landmark papers
    numbered: 1
    chapters:
      - file: book/malaria-sensitivity
      - file: book/covid-sidarthe
  - caption: Your turn
    chapters:
      - file: book/browser
      - file: book/own-paper
      - file: book/template
      - file: book/usual-analysis
      - file: book/lecturers
  - caption: Reference
    chapters:
      - file: book/background
      - file: book/verdicts
      - file: book/claims
      - file: book/api
      - file: book/data-files
      - file: book/glossary
      - file: book/speed
      - file: book/versions
      - file: book/upgrading
      - file: book/bibliography
