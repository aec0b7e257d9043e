"""The recurrence, and the control of its precision, for every folder above.

| Stage | In | Out | Files |
|---|---|---|---|
| Index | a pattern | the tables that the loops follow | indexing |
| Recur | g and C, in any ring | H_m(g, C), and polynomials made from it | recurrence, expansions |
| Compute | a `Job` | its result in doubles, double-doubles or balls | rings, balls |
| Certify | those results | the first whose error bound is small enough | certifying |

Beside them stand `maths`, the functions in which gates, detectors and figures are written;
`oscillator`, Hermite and Laguerre functions; `rotations`, the best rotation of a mode; and
`threads` and `pacing`, which share out long work and let it be stopped.
"""
