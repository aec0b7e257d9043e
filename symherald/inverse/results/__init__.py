"""From the best points of a search to designs, their reports and their files.

`verifying`    plans go in; each one's best point comes out as a design, after
`simplifying`  has found its simplest circuit, and
`assessing`    has had `herald` certify its figures.
`records`      the `Contents` of a design, which the next four read.
`reports`      summaries and LaTeX tables.
`tolerances`   what errors in the settings would change.
`storage`      the record of a file, in the terms of `json_data`, and
`consistency`  the check of all that it claims.
`designs`      the `Design` that users hold.
"""

from ... import moved

__getattr__ = moved.forwarding(__name__)
