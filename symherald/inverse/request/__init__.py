"""From the arguments of `design` and `frontier` to checked specifications.

`reading_requests`  the arguments go in; a `Specification` for each pattern to try comes out.
`specifications`    that record, and the patterns that count as a success.
`bounds`            the user's bounds go in; a range for each symbol comes out.
"""
