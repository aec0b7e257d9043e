"""From the best points of a search to designs, their reports and their files.

Making a design:

    records.py      a state and its patterns → `herald`'s figures; the `Contents` of a design
    simplifying.py  a state → circuits for it with ever fewer gates
    verifying.py    specifications and demands → a search → its best point, checked and simplified
    designs.py      contents → the `Design` that users hold

What a design gives:

    reports.py      contents → summaries and LaTeX tables
    tolerances.py   contents and errors in the settings → what those would change
    json_data.py    numbers, expressions, detectors, figures and experiments ↔ versioned JSON
    storage.py      contents ↔ the record of a file, all of whose claims are checked
"""

from ... import moved

__getattr__ = moved.forwarding(__name__)
